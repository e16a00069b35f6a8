"""Energy in chains and webs: thresholds, budgets, the routes of packets, and succession."""
