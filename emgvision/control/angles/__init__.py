"""Joint angles: each motion's peak, each joint's curve, and their calibration."""
