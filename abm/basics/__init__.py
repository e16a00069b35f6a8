"""Helpers that know nothing of models: checks, display, progress and files."""
