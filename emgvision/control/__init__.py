"""From samples to commands: features, profile, decider, angles, safety and joints.

Most of it reads a stored recording and is also traced into the step graph, so it keeps to the NumPy that
`graphs.tracer` knows.
"""
