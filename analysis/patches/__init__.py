"""Models in patches: their equations and stability, occupancy, each patch's worth, and maps."""
