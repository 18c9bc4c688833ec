"""Which channels of a file are EMG, and what they are called."""
