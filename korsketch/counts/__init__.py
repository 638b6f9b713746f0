"""Counts: the number of a sketch's occupied cells, with noise."""
