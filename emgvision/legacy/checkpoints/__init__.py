"""Checkpoints of versions 1 to 3. It needs torch, and only `models.checkpoints` imports it."""
