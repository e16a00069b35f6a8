"""Randomness and timing, written once and run both as Python and compiled."""
