"""The Hamiltonians that a flow starts from."""
