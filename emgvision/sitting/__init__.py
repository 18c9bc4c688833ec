"""A sitting with a wearer: checking the sensors, cued recording, a first model, and practice."""
