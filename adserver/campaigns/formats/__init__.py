"""What can an ad be, and how does it become markup? The formats, which `Creative` lists.

- `base` has what a format defines. `banner`, `video` and `native` are the formats.
- `macros` fills in the macros of agencies' tags.
- `vast` reads and writes the XML of video ads, and `vast_schema` makes it valid.
"""
