"""A model in patches: where they are, how they differ, and who moves between them."""
