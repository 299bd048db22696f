"""Flows and iterations for plain matrices."""
