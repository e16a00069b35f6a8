"""The deterministic side: the equations that a declaration implies, and their solution."""
