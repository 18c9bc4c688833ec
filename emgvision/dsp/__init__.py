"""Signal processing. Whatever feeds a model is causal, and gives the same for chunks of any size."""
