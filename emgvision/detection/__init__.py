"""From images to boxes, and from boxes and columns to events."""
