"""Pulsed and seasonal models, through the map from one census to the next."""
