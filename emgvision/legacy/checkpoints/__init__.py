"""Checkpoints of versions 1 to 4. It needs torch, and only `training.networks.checkpoints` imports it."""
