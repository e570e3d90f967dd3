"""Traces of past traffic: read from files as people save them, from arrays, or generated."""
