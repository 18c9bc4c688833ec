"""Writes ONNX graphs with NumPy alone, so that the core install can fit a controller to a rate and a person."""
