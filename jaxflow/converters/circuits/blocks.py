"""A circuit as interactions of pairs, with a rotation of each qubit before and after each."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jaxflow.converters.circuits.gates import NEGLIGIBLE, Gate
from jaxflow.support.extras import require

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_HADAMARD = (PAULIS[0] + PAULIS[2]) / np.sqrt(2)
_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])

Rotation = Complex[np.ndarray, "*batch 2 2"]


class Place(NamedTuple):
    """One side of an interaction: its qubit, and how many interactions that qubit had before."""

    qubit: int
    position: int


Block = tuple[Place, Place]
"""Successive gates of one pair of qubits, with the lower qubit first."""


class Factors(NamedTuple):
    """A unitary as a product of rotations and interactions."""

    rotations: dict[Place, Rotation]
    """The rotation before each place. A qubit has one more, which follows its last interaction."""
    interactions: dict[Block, Float[np.ndarray, "*batch 3 3"]]
    """J in exp(-i sum J_ab P_a P_b), with the Pauli matrices P, in an order in which they act."""


def following(place: Place) -> Place:
    """The next place of the same qubit."""
    return Place(place.qubit, place.position + 1)


def _merged(
    gates: list[Gate], n_qubits: int
) -> tuple[dict[Place, Rotation], dict[Block, Complex[np.ndarray, "4 4"]]]:
    """The product of the gates between the blocks of each qubit, and that of each block.

    A transpiler writes one interaction as two or three gates of the pair. A cluster that cut
    those one by one would see strong interactions where there is one weak one.
    """
    identity = np.eye(2, dtype=complex)
    ends = [Place(qubit, 0) for qubit in range(n_qubits)]
    rotations = dict.fromkeys(ends, identity)
    blocks: dict[Block, np.ndarray] = {}
    for _, qubits, matrix in gates:
        if len(qubits) == 1:
            end = ends[qubits[0]]
            rotations[end] = matrix @ rotations[end]
            continue
        low, high = (ends[qubit] for qubit in sorted(qubits))
        matrix = matrix if qubits[0] < qubits[1] else matrix[_SWAPPED]
        latest = Place(low.qubit, low.position - 1), Place(high.qubit, high.position - 1)
        if latest in blocks:
            blocks[latest] = matrix @ np.kron(rotations[low], rotations[high]) @ blocks[latest]
        else:
            blocks[low, high] = matrix
            ends[low.qubit], ends[high.qubit] = following(low), following(high)
        rotations |= {ends[qubit]: identity for qubit in qubits}
    return rotations, blocks


def _weyl(matrix: Complex[np.ndarray, "4 4"]) -> tuple[Rotation, Float[np.ndarray, " 3"], Rotation]:
    """A block as two rotations, the angles of XX, YY and ZZ, and two more rotations.

    ZZ gets the largest angle. A unitary fixes each angle only up to pi / 2, since rotations can
    make up for that. The smallest is taken, unless the block needs no net rotation with another.
    """
    synthesis = require("qiskit.synthesis", "circuits")
    weyl = synthesis.TwoQubitWeylDecomposition(matrix, fidelity=None)
    before = _HADAMARD @ np.array([weyl.K2l, weyl.K2r])
    after = np.array([weyl.K1l * np.exp(1j * weyl.global_phase), weyl.K1r]) @ _HADAMARD
    angles = -np.array([weyl.c, weyl.b, weyl.a])
    for axis in np.flatnonzero(abs(angles) > NEGLIGIBLE):
        net = after @ PAULIS[axis] @ before
        if np.allclose(net, net[:, :1, :1] * np.eye(2), 0, NEGLIGIBLE):
            sign = np.sign(angles[axis])
            angles[axis] -= sign * np.pi / 2
            after = after @ PAULIS[axis]
            after[0] *= -1j * sign
    return before, angles, after


def factors_of(gates: list[Gate], n_qubits: int) -> Factors:
    """The product of ``gates``, with one interaction for each block."""
    rotations, blocks = _merged(gates, n_qubits)
    interactions = {}
    for block, matrix in blocks.items():
        before, angles, after = _weyl(matrix)
        interactions[block] = np.diag(angles)
        for side, place in enumerate(block):
            rotations[place] = before[side] @ rotations[place]
            rotations[following(place)] = rotations[following(place)] @ after[side]
    return Factors(rotations, interactions)


def stacked(batch: list[Factors]) -> Factors:
    """The factors of several circuits along a leading axis. They must have the same blocks."""
    first = batch[0]
    for k, other in enumerate(batch):
        if different := first.interactions.keys() ^ other.interactions.keys():
            pair = [place.qubit for place in min(different)]
            raise ValueError(
                f"circuit[{k}] and circuit[0] differ in their gates on the qubits {pair}; a batch "
                "must join the same pairs in the same order, so convert these one by one."
            )
    return Factors(
        {place: np.array([x.rotations[place] for x in batch]) for place in first.rotations},
        {block: np.array([x.interactions[block] for x in batch]) for block in first.interactions},
    )
