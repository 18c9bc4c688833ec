"""From commands to the joints' positions and torques: the joint map, the law, and the robot's own state."""
