"""Chains, other models and matrices from the user's own files."""

from jaxflow.storage.inputs.chains import read_chain
from jaxflow.storage.inputs.matrices import read_matrix
from jaxflow.storage.inputs.terms import read_model

__all__ = ["read_chain", "read_matrix", "read_model"]
