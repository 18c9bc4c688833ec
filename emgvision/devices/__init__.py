"""Sensors and robots: where samples come from, and where decisions go. Nothing here knows of models."""
