"""The compiled engine: the same process as the agents, on counts alone, in Numba."""
