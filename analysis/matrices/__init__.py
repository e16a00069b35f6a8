"""Projection matrices: what they say by themselves, and the individuals that they stand for."""
