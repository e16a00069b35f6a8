"""Exact simulation of individuals with traits, ages or delays, by thinning."""
