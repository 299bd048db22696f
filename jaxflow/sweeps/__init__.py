"""Sweeps over sizes and disorder, streamed to a folder."""
