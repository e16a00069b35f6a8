"""Energy on its way through a food chain or a food web."""
