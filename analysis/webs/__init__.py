"""The structure of food webs."""
