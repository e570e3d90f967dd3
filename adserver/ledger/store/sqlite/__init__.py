"""The store for one process: a file."""
