"""Averages over disorder, their slopes, and the statistics of levels."""
