"""From a trace or an image file to boxes, events and output files."""
