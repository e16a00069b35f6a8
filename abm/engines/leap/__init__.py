"""Tau-leaping: an approximate engine for very large populations."""
