"""Ensembles against the equations."""
