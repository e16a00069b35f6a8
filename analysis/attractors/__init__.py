"""Equilibria, limit cycles and bifurcations of the equations."""
