"""Joint angles, and the labels that they give, from the inertial sensors of a recording."""
