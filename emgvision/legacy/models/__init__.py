"""Model files and cards of earlier versions. Only the loaders import it, and only for such a file."""
