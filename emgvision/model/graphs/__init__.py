"""The tracer, and what it writes: ONNX and C. It needs only NumPy."""
