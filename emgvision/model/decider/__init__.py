"""The decider: from moments and a profile to evidence, and from that to probabilities."""
