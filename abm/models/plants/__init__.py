"""The lottery: plants that compete for patches, with a declaration and engines of its own."""
