"""Windows on a lattice, and the rule that adds them up: windows less their overlaps."""

import dataclasses
import functools
import itertools

import numpy as np
from jaxtyping import Bool, Int

from jaxflow.geometry.covers import Cover, Family, Rows
from jaxflow.geometry.lattice import Lattice


@dataclasses.dataclass(frozen=True)
class Boxes(Family):
    """Every placing of a box with these ``sides`` on ``lattice``."""

    lattice: Lattice
    sides: tuple[int, ...]

    @property
    def _whole(self) -> Bool[np.ndarray, " axis"]:
        return np.equal(self.sides, self.lattice.shape)

    @property
    def is_whole(self) -> bool:
        """Whether there is one box, which is the lattice itself."""
        return self.sides == self.lattice.shape

    @property
    def placings(self) -> tuple[int, ...]:
        """The number of boxes along each axis."""
        shape, round_ = np.array(self.lattice.shape), self.lattice.closed & ~self._whole
        return tuple(np.where(round_, shape, shape - self.sides + 1).tolist())

    @property
    def cut_axes(self) -> list[int]:
        """The axes along which there are several boxes."""
        return [axis for axis, count in enumerate(self.placings) if count > 1]

    @functools.cached_property
    def inside(self) -> Lattice:
        """One box as a lattice of its own. It is open, unless it goes all the way round."""
        return Lattice(self.sides, tuple((self.lattice.closed & self._whole).tolist()))

    @functools.cached_property
    def corners(self) -> Int[np.ndarray, "box axis"]:
        return np.indices(self.placings).reshape(len(self.sides), -1).T

    @functools.cached_property
    def sites(self) -> Int[np.ndarray, "box site"]:
        """The sites of each box, row by row."""
        return self.lattice.site_at(self.corners[:, None] + self.inside.coordinates)

    def at(self, corners: Int[np.ndarray, "*batch axis"]) -> Int[np.ndarray, "*batch"]:
        """The number of the box with each corner."""
        return np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), self.placings, mode="wrap")

    def hold(self, clusters: Int[np.ndarray, " row"], rows: Rows) -> Bool[np.ndarray, " row"]:
        """Whether each box holds its row of sites. On a ring only the short way round counts."""
        corner, sides = self.lattice.box_around(rows)
        start = (corner - self.corners[clusters]) % self.lattice.shape
        return np.all((start + sides <= self.sides) | self._whole, -1)

    def central(self) -> tuple[Int[np.ndarray, " site"], Int[np.ndarray, " site"]]:
        """For each site, the box in which it is most central, and its place in that box."""
        lattice, counts = self.lattice, np.array(self.placings)
        corners = lattice.coordinates - (np.array(self.sides) - 1) // 2
        corners = np.where(counts == lattice.shape, corners, np.clip(corners, 0, counts - 1))
        places = (lattice.coordinates - corners) % lattice.shape
        return self.at(corners), self.inside.site_at(places)

    def narrower(self, by: Int[np.ndarray, " axis"] | int = 1) -> "Boxes":
        """The boxes with fewer sites along each axis on which there are several, down to one."""
        return self.shorter(
            (np.array(self.placings) > 1) * np.minimum(by, np.array(self.sides) - 1)
        )

    def shorter(self, by: Int[np.ndarray, " axis"]) -> "Boxes":
        """The boxes with that many sites less along each axis."""
        return Boxes(self.lattice, tuple((self.sides - by).tolist()))


@functools.lru_cache(maxsize=32)
def with_overlaps(boxes: Boxes) -> Cover:
    """The cover of ``boxes`` less their overlaps.

    Along one axis that is each window less the overlap of neighbours. On a lattice it is the
    product of that rule over the axes.
    """
    counts: dict[Family, np.ndarray] = {}
    for steps in itertools.product(*([0, 1] if count > 1 else [0] for count in boxes.placings)):
        by = np.array(steps)
        overlaps = boxes.shorter(by)
        if min(overlaps.sides) > 0:
            last = np.array(overlaps.placings) - 1
            at_end = (overlaps.corners == 0) | (overlaps.corners == last)
            shared = ~np.any(at_end & (by > 0) & ~np.array(boxes.lattice.closed), -1)
            counts[overlaps] = (-1) ** sum(steps) * shared.astype(np.int8)
    return Cover(counts)


def whole_system(lattice: Lattice) -> Cover:
    """The cover whose one cluster is the whole lattice."""
    return with_overlaps(Boxes(lattice, lattice.shape))
