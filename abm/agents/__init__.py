"""The Mesa side: individuals, the community that they live in, and the engine that runs it."""
