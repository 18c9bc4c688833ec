"""The one path from a signal to an image, and the geometry between events and boxes."""
