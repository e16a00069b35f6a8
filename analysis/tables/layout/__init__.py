"""The layout of a table, decided from its cells: where its header is, and which way it runs.

Series have their times down a column or along the header. Relations are a list of pairs or a matrix.
"""
