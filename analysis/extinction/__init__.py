"""The risk of extinction."""
