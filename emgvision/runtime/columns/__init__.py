"""What is happening at each column, from that column and the ones before it: the decider, and the column head.

This code runs on a whole recording, and is also traced into the step graph, so it keeps to `graphs.tracing`'s NumPy.
"""
