"""What a scenario writes: figures, tables, computed claims and one page that holds them."""
