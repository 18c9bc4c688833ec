"""Runs a trained model, with ONNX Runtime and no torch."""
