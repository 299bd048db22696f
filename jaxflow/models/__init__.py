"""Hamiltonians: the chains that a flow starts from, and the forms that it ends in."""
