"""What a model is and stores: its card, its fits, the decider and its optional boxes and angles. It needs no torch.

`decider` and `angles` read a stored recording and are also traced into the step graph, so they keep to the NumPy that
`graphs.tracer` knows.
"""
