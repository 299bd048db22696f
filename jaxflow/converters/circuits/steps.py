"""``from_circuit``, which sorts the rotations and interactions of a circuit into few steps."""

import collections
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

from jaxflow.converters.circuits.blocks import Factors, Place, factors_of, following, stacked
from jaxflow.converters.circuits.frames import align, euler_angles, is_diagonal
from jaxflow.converters.circuits.gates import NEGLIGIBLE, first_period, gates_of
from jaxflow.converters.circuits.routing import Layout, logical_gates
from jaxflow.ensembles.named import spin_model
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.lattice import Sites
from jaxflow.models.drive import Drive
from jaxflow.support.arguments import integer
from jaxflow.support.errors import warn
from jaxflow.support.extras import require

_KINDS = _KICK, _DIAGONAL, _GENERAL = range(3)
"""The kinds of step, which take turns: rotations across Z, then Z and ZZ, then any interactions."""

_MANY_STEPS = 50
"""Every step is compiled on its own, so more than these are worth a warning."""

Angles = Float[np.ndarray, " batch"]
Step = dict[str, dict[Sites, Angles]]
"""The angles of H t, by their letters and their sites."""


class _Schedule:
    """Puts each term into the earliest step of its kind that keeps the order on its qubits."""

    def __init__(self, n_qubits: int) -> None:
        self.steps: dict[int, Step] = collections.defaultdict(dict)
        self.earliest = [0] * n_qubits

    def add(self, kind: int, sites: Sites, terms: dict[str, Angles]) -> None:
        """Add terms that act together. Those that vanish in all the circuits are left out."""
        terms = {letters: x for letters, x in terms.items() if abs(x).max() > NEGLIGIBLE}
        if not terms:
            return
        step = max(self.earliest[site] for site in sites)
        step += (kind - step) % len(_KINDS)
        for letters, angles in terms.items():
            rows = self.steps[step].setdefault(letters, {})
            rows[sites] = rows.get(sites, 0) + angles
        for site in sites:  # diagonal terms commute, and so can share a step
            self.earliest[site] = step + (kind != _DIAGONAL)

    def add_kick(self, qubit: int, K: Complex[np.ndarray, " batch"]) -> None:
        self.add(_KICK, (qubit,), {"x": K.real, "y": -K.imag})


def _steps(factors: Factors, n_qubits: int, phase: Angles) -> list[Step]:
    """The steps whose product is that of aligned ``factors``, times exp(i phase)."""
    schedule = _Schedule(n_qubits)
    ends = [Place(qubit, 0) for qubit in range(n_qubits)]
    for block, J in factors.interactions.items():
        for place in block:
            schedule.add_kick(place.qubit, euler_angles(factors.rotations[place])[2])
            ends[place.qubit] = following(place)
        terms = {"xyz"[a] + "xyz"[b]: J[:, a, b] for a, b in np.ndindex(3, 3)}
        kind = _DIAGONAL if is_diagonal(J) else _GENERAL
        schedule.add(kind, (block[0].qubit, block[1].qubit), terms)

    for qubit, end in enumerate(ends):
        c, h, K = euler_angles(factors.rotations[end])
        phase = phase - c
        if schedule.earliest[qubit] % len(_KINDS) == _DIAGONAL:  # h can join the step at hand
            schedule.add(_DIAGONAL, (qubit,), {"z": h})
            schedule.add_kick(qubit, K * np.exp(-2j * h))
        else:
            schedule.add_kick(qubit, K)
            schedule.add(_DIAGONAL, (qubit,), {"z": h})

    steps = [step for _, step in sorted(schedule.steps.items())] or [{"": {(): 0 * phase}}]
    constant = np.angle(np.exp(-1j * phase))
    if abs(constant).max() > NEGLIGIBLE:
        steps[-1][""] = {(): constant}
    return steps


def _drive(steps: list[Step], graph: Graph, is_batch: bool) -> Drive:
    """The drive in which ``steps`` share a period of 1."""
    duration = 1 / len(steps)
    models = []
    for step in steps:
        terms = []
        for letters, rows in step.items():
            sites = sorted(rows)
            coefficients = np.stack([rows[row] for row in sites], -1) / duration
            terms.append((letters, sites, coefficients if is_batch else coefficients[0]))
        models.append(spin_model(graph, terms))
    return Drive([(model, duration) for model in models])


def _n_qubits(circuit: Any) -> int:
    """The number of the user's qubits, without those that a transpiler has added."""
    layout = Layout.of(circuit)
    return circuit.num_qubits if layout is None else len(layout.start)


def _named(circuit: object) -> dict[str, Any]:
    """The user's circuit, or each of a list, under the name that a message gives it."""
    named: dict[str, Any] = {"circuit": circuit}
    if isinstance(circuit, list | tuple) and circuit:
        named = {f"circuit[{k}]": each for k, each in enumerate(circuit)}
    for name, each in named.items():
        if not isinstance(each, require("qiskit", "circuits").QuantumCircuit):
            raise ValueError(
                f"{name} is {each!r:.60}; pass a QuantumCircuit of Qiskit, or a list of them. "
                "jaxflow.read_circuit reads a file."
            )
        if _n_qubits(each) < 2:
            raise ValueError(f"{name} has {_n_qubits(each)} qubits; a drive needs at least 2.")
    if len(sizes := set(map(_n_qubits, named.values()))) > 1:
        raise ValueError(f"circuit lists circuits of {sorted(sizes)} qubits; give all one size.")
    return named


def from_circuit(circuit: object, repeats: int = 1) -> Drive:
    """Convert a Qiskit circuit of one- and two-qubit gates to one period of a drive.

    Qubit i becomes site i, also if it is idle, and |0> is up. The ``layout`` of a transpiled
    circuit is undone: its sites are the qubits that you wrote, without the swaps and the spare
    qubits of the device. Successive gates of a pair are merged into one interaction. Barriers,
    delays and final measurements are skipped.

    A unitary fixes the angle J of exp(-i J Z Z) only up to pi / 2. It is read as written from
    ``rzz``, or from ``rz`` between two ``cx``, while |J| < pi / 2. Other forms may shift it by
    pi / 2, which changes the l-bit coupling of the pair and its two fields, but no dynamics.

    Args:
        circuit: A ``QuantumCircuit`` with no unbound parameters. A list of circuits that join the
            same pairs in the same order is a batch of realizations.
        repeats: The number of equal periods that the circuit holds. It is checked qubit by qubit.

    Returns:
        A ``Drive`` of period 1, on the ``Graph`` of the pairs that share a gate. Its matrix is
        ``Operator(period).reverse_qargs().data``, up to a global phase if ``repeats`` is above 1.

    Warns:
        UserWarning: If a period has more than 50 steps, which are slow to compile. Or if no
            barrier stands before a measurement, where a transpiler deletes diagonal gates.

    Examples:
        >>> from qiskit import QuantumCircuit
        >>> period = QuantumCircuit(3)
        >>> _ = period.rx(np.pi, range(3)), period.rzz(0.8, [0, 1], [1, 2])
        >>> drive = jf.from_circuit(period)
        >>> drive.basis.lattice
        Graph(3 sites, 2 bonds)
        >>> jf.magnetization(drive, [1, 1, -1], [1, 2], scheme="exact").round(6).tolist()
        [[-1.0, -1.0, 1.0], [1.0, 1.0, -1.0]]
    """
    repeats = integer("repeats", repeats, 1)
    batch, phases = [], []
    for name, each in _named(circuit).items():
        n_qubits = _n_qubits(each)
        gates, phase = gates_of(name, each)
        period, phase = first_period(name, gates, repeats), phase / repeats
        if (layout := Layout.of(each)) is not None:
            period, of_spare = logical_gates(name, period, layout, each.num_qubits, repeats)
            phase += of_spare
        batch.append(factors_of(period, n_qubits))
        phases.append(phase)
    factors = stacked(batch)
    align(factors)
    graph = Graph(sorted((low.qubit, high.qubit) for low, high in factors.interactions), n_qubits)
    steps = _steps(factors, n_qubits, np.array(phases))
    if len(steps) > _MANY_STEPS:
        warn(
            f"One period of this circuit has {len(steps)} steps, which can take minutes to "
            "compile. If it holds several equal periods, give their number as repeats.",
            UserWarning,
        )
    return _drive(steps, graph, is_batch=isinstance(circuit, list | tuple))
