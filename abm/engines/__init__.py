"""The engines that turn a declaration into replicates."""
