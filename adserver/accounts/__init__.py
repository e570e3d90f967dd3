"""Telling how things stand: reports and metrics."""
