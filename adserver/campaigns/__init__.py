"""What have we sold? Contracts, their creatives and their limits, and the slots that they fill.

- `contract`, `creatives` and `inventory` define a contract, its ads, and a page view's slots.
- `formats` has banner, video and native ads, `limits` the caps, and `images` checks uploads.
- `records` is a contract as it is stored, `pricing` its prices over time, and `editing` changes it.
- `diagnosis` says why a contract is not serving, with the help of `label_census`.
- `warnings` and `overselling` point out what is valid and probably not meant.
"""
