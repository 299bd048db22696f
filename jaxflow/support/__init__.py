"""Argument checks, errors, and the machine: nothing of the physics."""
