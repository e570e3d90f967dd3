"""What was typed into the console, what does it mean, and what is wrong with it?

`posted` reads a request's body. `fields` parses single values, `conditions` parses targeting, and
`checks` puts errors beside fields. The forms are in `contract`, `creative` and `users`. The
contract form also has `buttons` that add and remove rows, a `baseline` that lets two people edit at
once, and a `short_form` for scripts.
"""
