"""Data folders and their splits, label files, images, public sets, and the simulator."""
