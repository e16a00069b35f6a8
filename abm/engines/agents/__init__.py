"""The Mesa engine: every individual is an agent, and events happen in exact continuous time."""
