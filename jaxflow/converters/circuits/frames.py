"""The frame in which each interaction acts, which the unitary leaves free.

A cluster takes the spins outside it as up or down. So the frames are chosen such that a spin which
the period leaves near Z, or near -Z, is also near one of those whenever an interaction acts.
"""

import itertools
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool, Complex, Float

from jaxflow.converters.circuits.blocks import PAULIS, Block, Factors, Place, Rotation, following
from jaxflow.converters.circuits.gates import NEGLIGIBLE

_LARGEST_TILT = 0.5
"""The sine of the largest angle at which an axis counts as near Z or -Z."""


def _adjoint(rotation: Rotation) -> Rotation:
    return rotation.conj().swapaxes(-1, -2)


def _flip_where(condition: Bool[np.ndarray, " batch"]) -> Rotation:
    return np.where(condition[:, None, None], PAULIS[0], np.eye(2))


def _reframe(factors: Factors, block: Block, side: int, frame: Rotation) -> None:
    """Apply ``frame`` to one qubit before ``block`` and undo it after, with the same product."""
    rotations, interactions = factors
    place = block[side]
    rotations[place] = frame @ rotations[place]
    rotations[following(place)] = rotations[following(place)] @ _adjoint(frame)
    turned = frame[:, None] @ PAULIS @ _adjoint(frame)[:, None]
    axes = np.einsum("aij,rbji->rab", PAULIS, turned).real / 2
    J = interactions[block]
    interactions[block] = J @ axes.swapaxes(-1, -2) if side else axes @ J


def is_diagonal(J: Float[np.ndarray, "batch 3 3"]) -> bool:
    """Whether an interaction has only ZZ, in all the circuits."""
    return bool(abs(J.reshape(-1, 9)[:, :-1]).max() < NEGLIGIBLE)


def euler_angles(
    rotation: Rotation,
) -> tuple[Float[np.ndarray, " batch"], Float[np.ndarray, " batch"], Complex[np.ndarray, " batch"]]:
    """c, h and K in rotation = exp(-i (c + h Z)) exp(-i (K s+ + conj(K) s-)), with small h."""
    stays, flips = rotation[:, 0].T
    determinant = np.linalg.det(rotation)
    h = np.angle(determinant * np.exp(-2j * np.angle(stays))) / 2
    c = -np.angle(stays) - h
    direction = 1j * np.exp(1j * (np.angle(flips) - np.angle(stays)))
    return c, h, np.arctan2(abs(flips), abs(stays)) * direction


def _keeps_z(rotations: Iterable[Rotation]) -> Bool[np.ndarray, "rotation batch"]:
    """Whether each rotation takes Z to somewhere near Z or -Z."""
    return np.array([2 * abs(x[:, 0].prod(-1)) < _LARGEST_TILT for x in rotations])


def _across_z(rotations: dict[Place, Rotation]) -> set[Place]:
    """Where an interaction acts across Z, on a qubit that stays near Z and also interacts along it.

    To turn such an interaction onto ZZ would take the spin away from Z.
    """
    found: set[Place] = set()
    for _, group in itertools.groupby(sorted(rotations), lambda place: place.qubit):
        places = list(group)
        own = [rotations[place] for place in places]
        is_near = _keeps_z(itertools.accumulate(own, lambda earlier, later: later @ earlier))
        has_large_turn = ~_keeps_z(own).all(0)  # many small kicks that add up do not count
        is_across = ~is_near & is_near[-1] & is_near[:-1].any(0) & has_large_turn
        found.update(itertools.compress(places, is_across.any(-1)))
    return found


def align(factors: Factors) -> None:
    """Change the frames in place, so that few and small rotations are left between the blocks.

    After that only the last rotation of a qubit has a part about Z.
    """
    rotations, interactions = factors
    across = _across_z(rotations)
    sides = list(itertools.product(interactions, (0, 1)))
    diagonal = {x for x, J in interactions.items() if is_diagonal(J) and across.isdisjoint(x)}

    # A diagonal block lets only a flip pass. Any other takes the whole rotation into its axes.
    for block, side in sides:
        rotation = rotations[block[side]]
        flip = _flip_where(abs(rotation[:, 0, 1]) > abs(rotation[:, 0, 0]))
        has_axis = (block in diagonal) & (abs(interactions[block][:, 2:, 2:]) > NEGLIGIBLE)
        _reframe(factors, block, side, np.where(has_axis, flip, _adjoint(rotation)))

    # A bare flip goes back to the rotation before it, which saves a step.
    for block, side in reversed(sides):
        later = rotations[following(block[side])]
        _reframe(factors, block, side, _flip_where(abs(later[:, 0, 0]) < NEGLIGIBLE))

    # Phases and rotations about Z go on to the end.
    for block, side in sides:
        c, h, _ = euler_angles(rotations[block[side]])
        phases = np.exp(1j * np.stack([c + h, c - h], -1))
        _reframe(factors, block, side, phases[..., None] * np.eye(2))
