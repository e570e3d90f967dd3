"""The ad formats, one file each. `base` has what a format defines, and `Creative` lists them."""
