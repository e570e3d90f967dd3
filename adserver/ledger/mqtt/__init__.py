"""Publish the store's events to an MQTT broker, and follow them."""
