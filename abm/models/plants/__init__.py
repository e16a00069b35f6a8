"""Plants that compete for patches."""
