"""From commands to joint positions: the joint map, the law of motion, and the limits."""
