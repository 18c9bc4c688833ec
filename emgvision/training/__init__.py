"""Pretraining, detector training, channel choice and export, in torch."""
