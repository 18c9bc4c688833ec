"""A recording's labels: finding, choosing, naming and proposing them."""
