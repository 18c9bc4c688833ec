"""What only older stored models need. Each file says which version it serves, and only the loaders import it."""
