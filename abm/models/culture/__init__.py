"""Algae and rotifers in a chemostat."""
