"""The methods that we compare against, and the comparison."""
