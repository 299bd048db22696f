"""Schemes: which terms of the running Hamiltonian are kept."""
