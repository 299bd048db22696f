"""Chains, other models and matrices from the user's own files."""

from jaxflow.readers.chains import read_chain
from jaxflow.readers.matrices import read_matrix
from jaxflow.readers.terms import read_model

__all__ = ["read_chain", "read_matrix", "read_model"]
