"""Label files, data folders and their splits, public sets, and the simulator."""
