"""Trains the decider: once on many people, for the package, and again on a user's own data."""
