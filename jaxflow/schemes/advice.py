"""The scheme that a message advises, in words that the user can paste."""

from collections.abc import Sequence

import numpy as np

from jaxflow.geometry.boxes import Boxes
from jaxflow.geometry.lattice import Lattice

IN_CLUSTERS = (
    "A larger model needs Windows or Clusters of at most that size, as scheme='auto' takes."
)
"""The advice that follows the number of sites that would fit in memory."""


def windows_of(lattice: Lattice, sides: Sequence[int]) -> str:
    """The advice to use these windows, or ``Exact`` if they are as large as the lattice."""
    fitting = tuple(np.minimum(sides, lattice.shape).tolist())
    if fitting == lattice.shape:
        return "scheme=Exact()"
    return f"scheme=Windows({fitting if len(fitting) > 1 else fitting[0]})"


def wider(boxes: Boxes, holding: Sequence[int] = ()) -> str:
    """The next windows after ``boxes``, or the smallest of those that hold the sites given."""
    lattice, sides = boxes.lattice, np.array(boxes.sides)
    if len(holding):
        return windows_of(
            lattice, np.maximum(sides, lattice.box_around(np.array([holding]))[1][0]).tolist()
        )
    shortest = np.argmin(np.where(sides < lattice.shape, sides, np.inf))
    sides[shortest] += 2 if len(sides) == 1 else 1
    return windows_of(lattice, sides.tolist())
