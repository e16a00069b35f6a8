"""The compiled engine for lotteries, and what it shares with their Mesa model."""
