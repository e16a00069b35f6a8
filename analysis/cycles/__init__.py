"""Periods and lags: of the equations, of noisy replicates, and of observed series."""
