"""Opens a model, and gives `Detector` and `Controller`. It needs no torch."""
