"""Fits a model to a person and a sitting."""
