"""A kicked Ising circuit on 127 qubits: ``Clusters`` beside the Pauli propagation of pauli-prop."""

import importlib.util
import time
from functools import partial
from typing import Any

import numpy as np

import jaxflow as jf
from benchmarks.harness import Table, once

CUTOFFS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
MOST_TERMS = 500_000
PATIENCE = 6.0
"""The seconds after which a run of the peer is given up."""


def _period(graph: jf.Graph, kick: float, kept: list[int]) -> Any:
    """One period of the circuit on the sites ``kept``, numbered in that order."""
    from qiskit import QuantumCircuit

    rng = np.random.default_rng(0)
    fields = rng.uniform(-np.pi / 2, np.pi / 2, graph.n_sites)
    bonds = rng.uniform(np.pi / 8, 3 * np.pi / 8, len(graph.bonds))
    circuit = QuantumCircuit(len(kept))
    circuit.rx(2 * kick, range(len(kept)))
    for angle, pair in zip(bonds, graph.bonds, strict=True):
        if set(pair) <= set(kept):
            circuit.rzz(2 * angle, *map(kept.index, pair))
    for qubit, site in enumerate(kept):
        circuit.rz(2 * fields[site], qubit)
    return circuit


def _by_light_cone(graph: jf.Graph, kick: float, site: int, periods: int) -> float:
    """The exact <Z> of ``site``, from a state vector of the sites that can reach it."""
    from qiskit.quantum_info import Statevector

    kept = np.flatnonzero(graph.distances()[site] < periods).tolist()
    state = Statevector(_period(graph, kick, kept).repeat(periods))
    return float(state.probabilities([kept.index(site)]) @ [1, -1])


def _by_propagation(circuit: Any, site: int, periods: int, cutoff: float) -> float | None:
    """<Z> of ``site`` without the Pauli strings below ``cutoff``, or None if it takes too long."""
    from pauli_prop import circuit_to_rotation_gates, propagate_through_rotation_gates
    from qiskit.quantum_info import SparsePauliOp

    deadline, gates = time.perf_counter() + PATIENCE, circuit_to_rotation_gates(circuit)
    operator = SparsePauliOp.from_sparse_list([("Z", [site], 1)], circuit.num_qubits)
    for _ in range(periods):
        if time.perf_counter() > deadline:
            return None
        operator, _ = propagate_through_rotation_gates(operator, gates, MOST_TERMS, cutoff, "h")
    return float(operator.coeffs[~operator.paulis.x.any(-1)].real.sum())


def _peer(circuit: Any, site: int, periods: int, judge: float, goal: float) -> dict[str, Any]:
    """The peer's first run with an error below ``goal``, or else the last that it finished."""
    row: dict[str, Any] = {}
    for cutoff in CUTOFFS:
        value, seconds = once(partial(_by_propagation, circuit, site, periods, cutoff))
        if value is None:
            break
        row = {"cutoff": cutoff, "peer's error": abs(value - judge), "peer s": seconds}
        if abs(value - judge) <= goal:
            return row | {"as accurate": True}
    return row | {"as accurate": False}


def _by_clusters(drive: jf.Drive, site: int, periods: int, size: int) -> jf.Estimate:
    up = np.ones(drive.n_sites, int)
    return jf.evolve(drive, up, periods, {"z": ("z", [site])}, jf.Clusters(size))["z"]


def against_pauli_propagation(quick: bool) -> Table:
    if importlib.util.find_spec("pauli_prop") is None:
        return Table("Pauli propagation", [{"skipped": "install the extra 'peers'"}])
    graph, site, size = (jf.Graph(jf.bonds(3)), 1, 2) if quick else (jf.heavy_hex(6, 3), 62, 6)
    cases = [(0.97, 2)] if quick else [(0.97, 5), (0.97, 20), (0.97, 100), (0.97, 1000), (0.7, 4)]
    rows = []
    for share, periods in cases:
        kick = share * np.pi / 2
        circuit = _period(graph, kick, list(range(graph.n_sites)))
        call = partial(_by_clusters, jf.from_circuit(circuit), site, periods)
        first = once(partial(call, size))[1]
        found, again = once(partial(call, size))
        if periods <= 5:
            judge, name = _by_light_cone(graph, kick, site, periods), "exact"
        else:
            judge, name = call(size + 2).values.item(), f"Clusters({size + 2})"
        error = abs(found.values.item() - judge)
        row = {"kick over pi/2": share, "periods": periods, "judge": name, "error": error}
        row |= {"estimate": found.scheme_error.item(), "first s": first, "again s": again}
        rows.append(row | _peer(circuit, site, periods, judge, error))
    title = f"<Z> of one of {graph.n_sites} qubits by Clusters({size}) and by Pauli propagation"
    return Table(title, rows)


TABLES = [against_pauli_propagation]
