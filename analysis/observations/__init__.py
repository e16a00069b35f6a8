"""Series that were observed: censuses, and the cycles of a predator and its prey."""
