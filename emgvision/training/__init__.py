"""A training run and its loop, in torch."""
