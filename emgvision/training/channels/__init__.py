"""Channel reduction: which sensors matter, and how much."""
