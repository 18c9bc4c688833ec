"""A live signal: the step, its safety rules and the joint map, and `Controller`."""
