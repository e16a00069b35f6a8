"""Phytoplankton and their grazers, with and without resting eggs."""
