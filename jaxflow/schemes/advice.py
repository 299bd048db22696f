"""The scheme that a message advises, in words that the user can paste."""

from collections.abc import Sequence

import numpy as np

from jaxflow.geometry.boxes import Boxes
from jaxflow.geometry.lattice import Lattice


def _extent(lattice: Lattice, sites: Sequence[int]) -> list[int]:
    """The sides of the smallest box round ``sites``."""
    sides = []
    places = np.unravel_index(np.asarray(sites), lattice.shape)
    for along, length, closed in zip(places, lattice.shape, lattice.closed, strict=True):
        gaps = np.diff(np.unique(along), append=along.min() + length)
        sides.append(int(length + 1 - (gaps.max() if closed else gaps[-1])))
    return sides


def windows_of(lattice: Lattice, sides: Sequence[int]) -> str:
    """Such as ``scheme=Windows(8)``. Windows as large as the lattice are ``Exact``."""
    fitting = tuple(np.minimum(sides, lattice.shape).tolist())
    if fitting == lattice.shape:
        return "scheme=Exact()"
    return f"scheme=Windows({fitting if len(fitting) > 1 else fitting[0]})"


def wider(boxes: Boxes, holding: Sequence[int] = ()) -> str:
    """The next windows after ``boxes``, or the smallest of those that hold the sites given."""
    lattice, sides = boxes.lattice, np.array(boxes.sides)
    if len(holding):
        return windows_of(lattice, np.maximum(sides, _extent(lattice, holding)).tolist())
    shortest = np.argmin(np.where(sides < lattice.shape, sides, np.inf))
    sides[shortest] += 2 if len(sides) == 1 else 1
    return windows_of(lattice, sides.tolist())
