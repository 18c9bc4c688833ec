"""The box network: from the images of a trace to boxes, and from those to events."""
