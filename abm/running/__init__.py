"""Where replicates run: threads, processes or a cluster. That never changes a result."""
