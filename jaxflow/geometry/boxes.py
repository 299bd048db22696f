"""Windows on a lattice, and the rule that adds them up: windows less their overlaps."""

import dataclasses
import functools
import itertools

import numpy as np
from jaxtyping import Bool, Int

from jaxflow.geometry.lattice import Lattice


@dataclasses.dataclass(frozen=True)
class Boxes:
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
    def counts(self) -> tuple[int, ...]:
        """The placings along each axis."""
        shape, round_ = np.array(self.lattice.shape), self.lattice.closed & ~self._whole
        return tuple(np.where(round_, shape, shape - self.sides + 1).tolist())

    @property
    def cut_axes(self) -> list[int]:
        """Those along which there are several boxes."""
        return [axis for axis, count in enumerate(self.counts) if count > 1]

    @functools.cached_property
    def inside(self) -> Lattice:
        """One box as a lattice of its own. It is open, unless it goes all the way round."""
        return Lattice(self.sides, tuple((self.lattice.closed & self._whole).tolist()))

    @functools.cached_property
    def corners(self) -> Int[np.ndarray, "box axis"]:
        return np.indices(self.counts).reshape(len(self.sides), -1).T

    @functools.cached_property
    def sites(self) -> Int[np.ndarray, "box site"]:
        """The sites of each box, row by row."""
        return self.lattice.site_at(self.corners[:, None] + self.inside.coordinates)

    def at(self, corners: Int[np.ndarray, "*batch axis"]) -> Int[np.ndarray, "*batch"]:
        """The number of the box with each corner."""
        return np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), self.counts, mode="wrap")

    def fit(self, sets: Int[np.ndarray, "set member"]) -> Bool[np.ndarray, " set"]:
        """Whether each row of sites lies within some box."""
        return np.all(self.lattice.cover(sets)[1] <= self.sides, -1)

    def hold(
        self, boxes: Int[np.ndarray, " set"], sets: Int[np.ndarray, "set member"]
    ) -> Bool[np.ndarray, " set"]:
        """Whether each box holds its row of sites. On a ring only the short way round counts."""
        corner, sides = self.lattice.cover(sets)
        start = (corner - self.corners[boxes]) % self.lattice.shape
        return np.all((start + sides <= self.sides) | self._whole, -1)

    def holding(
        self, sets: Int[np.ndarray, "set member"]
    ) -> tuple[
        Int[np.ndarray, " entry"], Int[np.ndarray, " entry"], Int[np.ndarray, "entry member"]
    ]:
        """Each box with each row of sites that it holds, and those sites as it numbers them."""
        lattice = self.lattice
        offsets = np.indices(np.where(self._whole, 1, self.sides).tolist())
        first = np.where(self._whole, 0, lattice.cover(sets)[0])
        corners = first[:, None] - offsets.reshape(len(self.sides), -1).T
        row, k = np.nonzero(np.all(lattice.closed | (corners >= 0) & (corners < self.counts), -1))
        box = self.at(corners[row, k])
        held = self.hold(box, sets[row])
        box, row = box[held], row[held]
        places = (lattice.coordinates[sets[row]] - self.corners[box, None]) % lattice.shape
        return box, row, self.inside.site_at(places)

    def central(self) -> tuple[Int[np.ndarray, " site"], Int[np.ndarray, " site"]]:
        """For each site, the box in which it is most central, and its place in that box."""
        lattice, counts = self.lattice, np.array(self.counts)
        corners = lattice.coordinates - (np.array(self.sides) - 1) // 2
        corners = np.where(counts == lattice.shape, corners, np.clip(corners, 0, counts - 1))
        places = (lattice.coordinates - corners) % lattice.shape
        return self.at(corners), self.inside.site_at(places)

    def narrower(self) -> "Boxes":
        """One site less along each axis on which there are several boxes, if it has two."""
        return self.shorter((np.array(self.counts) > 1) & (np.array(self.sides) > 1))

    def shorter(self, by: Int[np.ndarray, " axis"]) -> "Boxes":
        return Boxes(self.lattice, tuple((self.sides - by).tolist()))

    def with_overlaps(self) -> list[tuple["Boxes", Int[np.ndarray, " box"]]]:
        """These boxes and their overlaps, with the weights that count everything once.

        Along one axis that is each window less the overlap of neighbours. On a lattice it is the
        product of that rule over the axes.
        """
        cut, found = np.array(self.counts) > 1, []
        for steps in itertools.product(*([0, 1] if axis else [0] for axis in cut)):
            by = np.array(steps)
            if min((boxes := self.shorter(by)).sides) > 0:
                at_end = (boxes.corners == 0) | (boxes.corners == np.array(boxes.counts) - 1)
                shared = ~np.any(at_end & (by > 0) & ~np.array(self.lattice.closed), -1)
                found.append((boxes, (-1) ** sum(steps) * shared.astype(np.int8)))
        return found
