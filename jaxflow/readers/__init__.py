"""Chains, other models and matrices from the user's own files."""

from jaxflow.readers.chain_files import read_chain
from jaxflow.readers.circuit_files import read_circuit
from jaxflow.readers.matrix_files import read_matrix
from jaxflow.readers.term_files import read_model

__all__ = ["read_chain", "read_circuit", "read_matrix", "read_model"]
