"""Labels that the server can tell by itself: device, slot and location."""
