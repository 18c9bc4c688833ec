"""The pages of `emgvision record` and `emgvision practice`."""
