"""The entry point of `python -m exchange_mock`, which runs the command line."""

from exchange_mock.cli import main

raise SystemExit(main())
