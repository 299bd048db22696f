"""Flow-equation diagonalization of disordered spins, fermions and matrices, in JAX.

Importing jaxflow turns on float64, unless ``JAX_ENABLE_X64`` is set, and starts no backend.
"""

import importlib
import os
from types import ModuleType

import jax

from jaxflow.converters.circuits.steps import from_circuit
from jaxflow.converters.conventions import from_quspin, from_spin_half, to_quspin_order
from jaxflow.converters.fermions import FermionChain, from_fermions, to_fermions
from jaxflow.converters.foreign import from_netket, from_openfermion, from_qiskit
from jaxflow.converters.static_lists import from_quspin_fermions, from_quspin_spins
from jaxflow.dynamics.evolve import evolve
from jaxflow.dynamics.functions import (
    autocorrelation,
    correlation,
    entanglement_growth,
    expectation,
    imbalance,
    magnetization,
    otoc,
)
from jaxflow.effective.effective_model import effective_model
from jaxflow.effective.lbit import lbit_operator
from jaxflow.effective.result import EffectiveModel
from jaxflow.ensembles.bosons import random_bose_hubbard, transmon_array
from jaxflow.ensembles.disorder import random_chain, random_heisenberg
from jaxflow.ensembles.kicked import random_kicked_ising
from jaxflow.ensembles.named import (
    random_fermions,
    random_heisenberg_lattice,
    random_hubbard,
    random_ising,
    random_power_law,
    random_second_neighbours,
    random_xyz,
)
from jaxflow.ensembles.neighbours import bonds
from jaxflow.flows.matrices.band import flow_band
from jaxflow.flows.matrices.flow import flow_matrix
from jaxflow.flows.matrices.invariants import divergence, eta, invariant
from jaxflow.flows.matrices.jacobi import jacobi
from jaxflow.flows.matrices.qr import qr_iteration, toda_solution
from jaxflow.flows.samples import map_samples
from jaxflow.flows.spin_rotations import rotate_spins
from jaxflow.generators import Generator, PowerLaw, Sign, Tangent, Toda, Wegner, White
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.heavy_hex import heavy_hex
from jaxflow.hamiltonians.running import RunningHamiltonian
from jaxflow.models.chain import XXZChain
from jaxflow.models.diagonalization import exact_spectrum
from jaxflow.models.drive import Drive
from jaxflow.models.qudits import QuditModel
from jaxflow.models.site_operators import boson_operators, spin_operators
from jaxflow.models.states import ProductState
from jaxflow.models.terms import FermionModel, SpinModel
from jaxflow.observables.accuracy.diagnostics import Diagnostics, diagnose
from jaxflow.observables.accuracy.dropped import non_closed_term
from jaxflow.observables.accuracy.spectra import spectrum_error
from jaxflow.observables.lbits.couplings import couplings
from jaxflow.observables.lbits.decay import CouplingDecay, coupling_decay
from jaxflow.observables.lbits.eigenstates import Eigenstates, eigenstates
from jaxflow.observables.lbits.lengths import coupling_length
from jaxflow.observables.lbits.profiles import LBits, lbits
from jaxflow.observables.replays.rotation import flow_operator, rotate_states
from jaxflow.observables.statistics.averages import Average, disorder_average
from jaxflow.observables.statistics.curves import Curve
from jaxflow.observables.statistics.estimate import Estimate, Estimates
from jaxflow.observables.statistics.levels import gap_ratio
from jaxflow.observables.statistics.slopes import Slope, disorder_slope
from jaxflow.readers.chain_files import read_chain
from jaxflow.readers.chip_files import read_chip
from jaxflow.readers.chips import Chip
from jaxflow.readers.circuit_files import read_circuit
from jaxflow.readers.matrix_files import read_matrix
from jaxflow.readers.term_files import read_model
from jaxflow.results.matrix_results import BandResult, IterationResult, MatrixResult
from jaxflow.results.model_results import FlowResult
from jaxflow.results.rotation_result import RotationResult
from jaxflow.schemes.closed import Closed, rhs
from jaxflow.schemes.clusters import Clusters
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.span import Span
from jaxflow.schemes.truncated import Truncated
from jaxflow.schemes.windows import Windows
from jaxflow.solver.capped import Capped
from jaxflow.solver.exponential import Exponential, Unitary
from jaxflow.solver.extrapolation import LinearlyImplicit
from jaxflow.solver.scheduled import Scheduled
from jaxflow.solver.status import Status
from jaxflow.solver.steppers import RungeKutta
from jaxflow.spins.pauli import from_ladder, from_pauli, to_ladder, to_pauli
from jaxflow.storage.results import load, save
from jaxflow.sums.flow import flow
from jaxflow.sums.labelled import eigenstate_entanglement, eigenstate_expectation, in_eigenstates
from jaxflow.sums.references import estimate_error
from jaxflow.sums.shifts import energy_shifts
from jaxflow.support.cache import use_compilation_cache
from jaxflow.support.errors import ApproximationWarning, ConvergenceWarning, TooLargeError
from jaxflow.support.old_jax import mend_second_derivatives as _mend_second_derivatives
from jaxflow.sweeps.reading import open_sweep
from jaxflow.sweeps.running import sweep
from jaxflow.version import __version__

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

_mend_second_derivatives()

__all__ = [
    "ApproximationWarning",
    "Average",
    "BandResult",
    "Capped",
    "Chip",
    "Closed",
    "Clusters",
    "ConvergenceWarning",
    "CouplingDecay",
    "Curve",
    "Diagnostics",
    "Drive",
    "EffectiveModel",
    "Eigenstates",
    "Estimate",
    "Estimates",
    "Exact",
    "Exponential",
    "FermionChain",
    "FermionModel",
    "FlowResult",
    "Generator",
    "Graph",
    "IterationResult",
    "LBits",
    "LinearlyImplicit",
    "MatrixResult",
    "PowerLaw",
    "ProductState",
    "QuditModel",
    "RotationResult",
    "RungeKutta",
    "RunningHamiltonian",
    "Scheduled",
    "Sign",
    "Slope",
    "Span",
    "SpinModel",
    "Status",
    "Tangent",
    "Toda",
    "TooLargeError",
    "Truncated",
    "Unitary",
    "Wegner",
    "White",
    "Windows",
    "XXZChain",
    "__version__",
    "autocorrelation",
    "bonds",
    "boson_operators",
    "correlation",
    "coupling_decay",
    "coupling_length",
    "couplings",
    "diagnose",
    "disorder_average",
    "disorder_slope",
    "divergence",
    "effective_model",
    "eigenstate_entanglement",
    "eigenstate_expectation",
    "eigenstates",
    "energy_shifts",
    "entanglement_growth",
    "estimate_error",
    "eta",
    "evolve",
    "exact_spectrum",
    "expectation",
    "flow",
    "flow_band",
    "flow_matrix",
    "flow_operator",
    "from_circuit",
    "from_fermions",
    "from_ladder",
    "from_netket",
    "from_openfermion",
    "from_pauli",
    "from_qiskit",
    "from_quspin",
    "from_quspin_fermions",
    "from_quspin_spins",
    "from_spin_half",
    "gap_ratio",
    "heavy_hex",
    "imbalance",
    "in_eigenstates",
    "invariant",
    "jacobi",
    "lbit_operator",
    "lbits",
    "load",
    "magnetization",
    "map_samples",
    "non_closed_term",
    "open_sweep",
    "otoc",
    "qr_iteration",
    "random_bose_hubbard",
    "random_chain",
    "random_fermions",
    "random_heisenberg",
    "random_heisenberg_lattice",
    "random_hubbard",
    "random_ising",
    "random_kicked_ising",
    "random_power_law",
    "random_second_neighbours",
    "random_xyz",
    "read_chain",
    "read_chip",
    "read_circuit",
    "read_matrix",
    "read_model",
    "rhs",
    "rotate_spins",
    "rotate_states",
    "save",
    "spectrum_error",
    "spin_operators",
    "sweep",
    "to_fermions",
    "to_ladder",
    "to_pauli",
    "to_quspin_order",
    "toda_solution",
    "transmon_array",
    "use_compilation_cache",
]


def __getattr__(name: str) -> ModuleType:
    if name == "plot":  # loaded on first use, because matplotlib is optional
        return importlib.import_module("jaxflow.plot")
    raise AttributeError(f"module 'jaxflow' has no attribute {name!r}")
