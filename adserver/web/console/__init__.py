"""The console: pages rendered on the server, with no script at all."""
