"""From inertial sensors to the turns of the joint between them."""
