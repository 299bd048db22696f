"""Flow-equation diagonalization of disordered spin chains and matrices, in JAX.

Importing jaxflow turns on float64, unless ``JAX_ENABLE_X64`` is set, and starts no backend.
"""

import os

import jax

from jaxflow.chain_flow import flow
from jaxflow.errors import ApproximationWarning, ConvergenceWarning, TooLargeError
from jaxflow.generators import Generator, Sign, Tangent, Toda, Wegner, White
from jaxflow.models.chain import XXZChain
from jaxflow.models.diagonalization import exact_spectrum
from jaxflow.models.disorder import random_chain, random_heisenberg
from jaxflow.models.running import RunningHamiltonian
from jaxflow.results import FlowResult
from jaxflow.schemes.closed import Closed, rhs
from jaxflow.solver.status import Status
from jaxflow.version import __version__

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

__all__ = [
    "ApproximationWarning",
    "Closed",
    "ConvergenceWarning",
    "FlowResult",
    "Generator",
    "RunningHamiltonian",
    "Sign",
    "Status",
    "Tangent",
    "Toda",
    "TooLargeError",
    "Wegner",
    "White",
    "XXZChain",
    "__version__",
    "exact_spectrum",
    "flow",
    "random_chain",
    "random_heisenberg",
    "rhs",
]
