"""Chains, other models and matrices from the user's own files."""
