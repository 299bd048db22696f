"""The pairs of sites on which a model's terms act."""

import itertools

import numpy as np
from jaxtyping import Int

from jaxflow.geometry.graph import Periodic, Shape, lattice_of
from jaxflow.geometry.lattice import Lattice
from jaxflow.support.arguments import integer


def _shell(lattice: Lattice, neighbour: int) -> list[tuple[int, ...]]:
    """The steps of the n-th shortest length, of each step and its opposite only one."""
    # Round a ring, no site is further than half its length.
    furthest = np.where(lattice.closed, np.array(lattice.shape) // 2, np.array(lattice.shape) - 1)
    reach = np.minimum(furthest, neighbour)
    every = itertools.product(*(range(r, -r - 1, -1) for r in reach))
    squares = {step: sum(x * x for x in step) for step in every if step > (0,) * len(step)}
    wanted = sorted(set(squares.values()))[neighbour - 1 : neighbour]
    return [step for step, square in squares.items() if square in wanted]


def pairs_of(lattice: Lattice, neighbour: int = 1) -> Int[np.ndarray, "bond 2"]:
    """``bonds``, for a lattice that is checked already."""
    if not lattice.has_axes and neighbour == 1:
        return np.array(lattice.bonds, int).reshape(-1, 2)
    if not lattice.has_axes:
        distances = lattice.distances() % lattice.n_sites  # what no path joins counts as 0
        return np.argwhere(np.triu(distances) == neighbour)
    found = [lattice.pairs(step) for step in _shell(lattice, neighbour)]
    pairs = np.concatenate([np.empty((0, 2), int), *found])
    # Opposite sites of a ring reach each other both ways.
    return pairs[np.sort(np.unique(np.sort(pairs), axis=0, return_index=True)[1])]


def bonds(
    shape: Shape, periodic: Periodic = False, *, neighbour: int = 1
) -> Int[np.ndarray, "bond 2"]:
    """The pairs of neighbouring sites, each pair once, as the ``sites`` of a term.

    The bonds along the first axis come first. Each leads from a site to the next one, so that a
    ring closes with (N - 1, 0). On a graph each pair is ascending, and so is their order.

    Args:
        shape: N, a tuple whose sites are numbered row by row, or a ``Graph``.
        periodic: Whether the axes of 3 sites or more are rings, or one such flag for each axis.
        neighbour: 1 for nearest neighbours, 2 for the next by straight-line distance, and so on.
            Second neighbours are two apart on a chain, and across a plaquette on a lattice.
            On a graph it is the number of bonds on the shortest path.

    Returns:
        The sites, shape (bonds, 2).

    Examples:
        >>> jf.bonds(4, periodic=True).tolist()
        [[0, 1], [1, 2], [2, 3], [3, 0]]
    """
    return pairs_of(lattice_of(shape, periodic), integer("neighbour", neighbour, 1))
