"""A transpiled circuit, brought back from the qubits of a device to those of its user.

A transpiler places each logical qubit on a wire, moves it around with swaps, and leaves it on
another wire. Here the swaps are taken out again, and each gate acts on the qubits that its wires
hold at that time. The unitary is the same whichever gates count as swaps, because whatever is left
of the permutation is undone at the end.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jaxflow.converters.circuits.gates import NEGLIGIBLE, Gate

_SWAP = np.eye(4)[[0, 2, 1, 3]]
_CLEARLY = 1e-6
"""A pair of qubits counts as swapped only if that brings its gates this much nearer a product."""


class Layout(NamedTuple):
    """The wire of each logical qubit, at the start of a circuit and at its end."""

    start: list[int]
    end: list[int]

    @classmethod
    def of(cls, circuit: Any) -> "Layout | None":
        """The layout that a transpiler has left with ``circuit``, if it has."""
        if circuit.layout is None:
            return None
        start = circuit.layout.initial_index_layout(filter_ancillas=True)
        return cls(start, circuit.layout.final_index_layout(filter_ancillas=True))


def _runs(gates: list[Gate]) -> list[list[Gate]]:
    """The gates in runs, each of which acts on one wire or, without interruption, on one pair."""
    runs: list[list[Gate]] = []
    latest: dict[int, list[Gate]] = {}
    for gate in gates:
        run = latest.get(gate.qubits[0])
        if run is not None and all(latest.get(wire) is run for wire in gate.qubits):
            run.append(gate)
        else:
            runs.append([gate])
            latest |= dict.fromkeys(gate.qubits, runs[-1])
    return runs


def _product(run: list[Gate]) -> Complex[np.ndarray, "4 4"]:
    """The unitary of a run on a pair, with the wires in the order of its first gate."""
    first, second = run[0].qubits

    def on_the_pair(gate: Gate) -> Complex[np.ndarray, "4 4"]:
        if gate.qubits == (first,):
            return np.kron(gate.matrix, np.eye(2))
        if gate.qubits == (second,):
            return np.kron(np.eye(2), gate.matrix)
        return gate.matrix if gate.qubits == (first, second) else _SWAP @ gate.matrix @ _SWAP

    return functools.reduce(np.matmul, map(on_the_pair, reversed(run)))


def _schmidt(matrix: Complex[np.ndarray, "4 4"]) -> tuple[Float[np.ndarray, " 4"], Any, Any]:
    """The operator Schmidt values of a pair's unitary, and the two factors of its largest term."""
    by_qubit = matrix.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4)
    left, values, right = np.linalg.svd(by_qubit)
    return values, 2**0.5 * left[:, 0].reshape(2, 2), 2**0.5 * right[0].reshape(2, 2)


def _without_swaps(gates: list[Gate], held: dict[int, int]) -> Iterator[Gate]:
    """The gates on the qubits that the wires hold. ``held`` follows each swap that is taken out."""
    for run in _runs(gates):
        wires = run[0].qubits
        qubits = tuple(held[wire] for wire in wires)
        if len(wires) == 1:
            yield from (gate._replace(qubits=qubits) for gate in run)
            continue
        matrix = _product(run)
        if _schmidt(_SWAP @ matrix)[0][0] > _schmidt(matrix)[0][0] + _CLEARLY:
            matrix = _SWAP @ matrix
            held[wires[0]], held[wires[1]] = qubits[1], qubits[0]
        values, *factors = _schmidt(matrix)
        if values[1] < NEGLIGIBLE:
            yield from (Gate(run[0].name, (q,), x) for q, x in zip(qubits, factors, strict=True))
        else:
            yield Gate(run[0].name, qubits, matrix)


def _closing_swaps(arrived: list[int]) -> list[Gate]:
    """The swaps that bring each logical qubit k home from the place ``arrived[k]``."""
    swaps = []
    for qubit in range(len(arrived)):
        if (place := arrived[qubit]) != qubit:
            swaps.append(Gate("swap", (qubit, place), _SWAP))
            arrived = [{qubit: place, place: qubit}.get(x, x) for x in arrived]
    return swaps


def logical_gates(
    name: str, gates: list[Gate], layout: Layout, n_wires: int, repeats: int
) -> tuple[list[Gate], float]:
    """One period on the logical qubits, and the phase that the idle wires add to it.

    Args:
        name: What a message calls the circuit.
        gates: The gates of the period, on the wires.
        layout: That of the whole circuit.
        n_wires: The number of qubits of the device.
        repeats: The number of periods in the whole circuit.
    """
    n_qubits = len(layout.start)
    spare = sorted(set(range(n_wires)) - set(layout.start))
    wires = [*layout.start, *spare]
    held = {wire: qubit for qubit, wire in enumerate(wires)}
    unrouted = list(_without_swaps(gates, held))
    closing = _closing_swaps([held[wire] for wire in layout.end])
    if repeats > 1 and (closing or layout.start != layout.end):
        raise ValueError(
            f"repeats is {repeats}, but the transpiler has moved the qubits of {name} from the "
            f"layout {layout.start!s:.60} to {layout.end!s:.60} or back, so that its periods start "
            "from different places. Transpile one period, and leave out repeats."
        )

    kept = []
    of_spare = dict.fromkeys(range(n_qubits, n_wires), np.eye(2))
    for gate in [*unrouted, *closing]:
        if max(gate.qubits) < n_qubits:
            kept.append(gate)
        elif len(gate.qubits) == 1:
            of_spare[gate.qubits[0]] = gate.matrix @ of_spare[gate.qubits[0]]
        else:
            raise ValueError(
                f"{name} entangles its qubits with the qubit {wires[max(gate.qubits)]} of the "
                "device, which its layout lists as spare. Convert the circuit before it is "
                "transpiled."
            )
    return kept, sum(float(np.angle(matrix[0, 0])) for matrix in of_spare.values())
