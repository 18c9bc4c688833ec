"""The peak angle of a motion, and the curve of a joint."""
