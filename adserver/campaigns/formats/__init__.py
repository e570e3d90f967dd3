"""What can an ad be, and how does it become markup? The formats, which `Creative` lists.

- `base` has what a format defines. `banner`, `video` and `native` are the formats.
- `macros` fills in the macros of agencies' tags.
- `vast_ads` builds a video ad's VAST, or trims a bid's, and adds our tracking.
- `vast` reads and writes that XML, and `vast_schema` makes it valid.
"""
