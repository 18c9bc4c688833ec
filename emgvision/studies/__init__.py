"""Measures models, and compares them with the baselines."""
