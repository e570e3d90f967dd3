"""The entry point of `python -m adserver`, which runs the command line."""

from adserver.cli import main

raise SystemExit(main())
