"""What only lotteries have: lattices to look at, and invasion year by year."""
