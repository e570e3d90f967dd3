"""Answering visitors: decisions, beacons and clicks. It knows no web framework."""
