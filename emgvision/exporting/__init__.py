"""ONNX graphs for a controller, int8, and the checks that each must pass before it is written."""
