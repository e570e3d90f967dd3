"""What the server can tell by itself: device, slot, location, and crawlers."""
