"""The server of the labelling tool. The page itself is in `labeling/`."""
