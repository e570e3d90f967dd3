"""What happens to one page view? It is decided and answered, and its ads are then tracked.

- `decisions` is the whole path. It keeps limits with `limit_checks`, writes its answer with `ads`,
  refuses overload with `load_shedding`, and feeds the traffic sample with `sampling`.
- `tracking` writes the impression, click and playback URLs, and counts the calls to them.
- `explain` says why a decision would go as it does, and `context` holds what they all share.

Nothing here knows of a web framework.
"""
