"""Runs the baselines that `emgvision compare` has saved."""
