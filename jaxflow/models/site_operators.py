"""The matrices of single sites from which a qudit model is built."""

import numbers
from collections.abc import Mapping

import numpy as np
from jaxtyping import Array, Inexact

from jaxflow.spins.counting import MOST_STATES
from jaxflow.spins.letters import bosonic
from jaxflow.support.arguments import finite_array, integer, is_traced


def boson_operators(states: int) -> dict[str, np.ndarray]:
    """The matrices of a boson that is cut off at ``states`` states, of which the state 0 is empty.

    Args:
        states: The number of states, so that a site holds at most ``states - 1`` bosons.

    Returns:
        The letters ``+`` for b^dagger, ``-`` for b and ``n`` for their product, for ``QuditModel``.

    Examples:
        >>> jf.boson_operators(3)["n"].diagonal().tolist()
        [0.0, 1.0, 2.0]
    """
    return bosonic(integer("states", states, 2, MOST_STATES))


def spin_operators(spin: float) -> dict[str, np.ndarray]:
    """The matrices of a spin S, of which the state 0 has m = +S. They are not the Pauli matrices.

    Args:
        spin: S, such as 0.5, 1 or 1.5.

    Returns:
        The letters ``x y z`` for Sx, Sy and Sz, and ``+ -`` for Sx +- i Sy, for ``QuditModel``.

    Examples:
        >>> jf.spin_operators(1)["z"].diagonal().tolist()
        [1.0, 0.0, -1.0]
    """
    is_number = isinstance(spin, numbers.Real) and not isinstance(spin, bool)
    if not (is_number and 2 * spin in range(1, MOST_STATES)):
        raise ValueError(
            f"spin must be one of 0.5, 1, 1.5, ... up to {MOST_STATES // 2}, got {spin!r}."
        )
    size = float(spin)
    m = size - np.arange(int(2 * size) + 1)
    raising = np.diag(np.sqrt(size * (size + 1) - m[1:] * (m[1:] + 1)), 1)
    lowering = raising.T.copy()
    x, y = (raising + lowering) / 2, (raising - lowering) / 2j
    return {"x": x, "y": y, "z": np.diag(m), "+": raising, "-": lowering}


def checked_operators(
    operators: object, n_sites: int, dtype: np.dtype
) -> tuple[dict[str, np.ndarray], dict[str, Inexact[Array, "*batch site state state"]], int]:
    """The known matrices that all sites share, the matrices for each site, and their side."""
    if not (isinstance(operators, Mapping) and operators):
        raise ValueError(
            f"operators is {operators!r:.60}; pass a dictionary from letters to matrices, such as "
            "boson_operators(3)."
        )
    shared, varying, sides = {}, {}, {}
    for letter, given in operators.items():
        if not (isinstance(letter, str) and len(letter) == 1 and letter.strip()):
            raise ValueError(f"operators has the key {letter!r}; name each matrix by one letter.")
        matrix = finite_array(f"operators[{letter!r}]", given, dtype, complex_ok=True)
        is_square = matrix.ndim > 1 and matrix.shape[-1] == matrix.shape[-2]
        if not is_square or matrix.shape[-3:-2] not in ((), (n_sites,)):
            raise ValueError(
                f"operators[{letter!r}] has shape {matrix.shape}; pass one matrix (d, d), or one "
                f"for each site as ({n_sites}, d, d)."
            )
        sides[letter] = matrix.shape[-1]
        if matrix.ndim == 2 and not is_traced(matrix):
            shared[letter] = np.asarray(given)
        else:
            varying[letter] = matrix
    if len(set(sides.values())) > 1:
        raise ValueError(
            f"The matrices of operators have the sides {sides}; give all the same, fill smaller "
            "ones up with zeros, and pass the number of states of each site as states."
        )
    return (
        shared,
        varying,
        integer("The side of the operators", max(sides.values()), 2, MOST_STATES),
    )


def checked_states(states: object, n_sites: int, most_states: int) -> tuple[int, ...]:
    """The user's ``states`` as a number for each site, from 2 to ``most_states``."""
    if is_traced(states):
        raise ValueError("states sets a shape and cannot be traced; make it a static argument.")
    given = np.asarray(most_states if states is None else states, object)
    if given.shape not in ((), (n_sites,)):
        raise ValueError(
            f"states has shape {given.shape}; pass one number, or one for each of {n_sites} sites."
        )
    return tuple(
        integer("states", x, 2, most_states) for x in np.broadcast_to(given, n_sites).tolist()
    )
