"""Run folders: ensembles on disk that can be resumed, extended and read in pieces."""
