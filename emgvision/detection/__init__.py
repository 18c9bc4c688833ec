"""A stored recording: its events and angles, and `Detector`."""
