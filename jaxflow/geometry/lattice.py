"""Chains, rings, ladders and rectangles. Sites are numbered row by row."""

import dataclasses
import functools
import math
from typing import ClassVar

import numpy as np
from jaxtyping import Int

from jaxflow.support.arguments import integer
from jaxflow.support.machine import at_most, require_memory

Sites = tuple[int, ...]

_BYTES_PER_SITE = 1000
"""The lists of the bonds and of the terms of a model take at least this."""


def require_room_for_sites(n_sites: int) -> None:
    """Refuse more sites than a model can list."""
    what, remedy = f"A model of {n_sites} sites", at_most(n_sites, "sites")
    require_memory(_BYTES_PER_SITE * n_sites, what, remedy, on_host=True)


def require_room_for_pairs(n_sites: int, bytes_each: int) -> None:
    """Refuse a table of the distances between all sites, if it cannot fit."""
    what, remedy = f"The table of distances of {n_sites} sites", at_most(n_sites, "sites", 2)
    require_memory(bytes_each * n_sites**2, what, remedy, on_host=True)


@dataclasses.dataclass(frozen=True)
class Lattice:
    """``shape`` sites along each axis, of which those in ``closed`` are rings."""

    shape: tuple[int, ...]
    closed: tuple[bool, ...]
    has_axes: ClassVar[bool] = True
    """Whether the axes say where the sites lie. Those of a ``Graph`` only number them."""

    @classmethod
    def chain(cls, n_sites: int, periodic: bool = False) -> "Lattice":
        return cls((n_sites,), (periodic,))

    @classmethod
    def of(cls, shape: object, periodic: object = False) -> "Lattice":
        """From the user's arguments. ``periodic=True`` closes every axis of 3 sites or more."""
        if isinstance(shape, Lattice):
            if np.asarray(periodic).any():
                raise ValueError("A Graph has no axes to close; leave out periodic.")
            integer("The number of sites in shape", shape.n_sites, 2)
            require_room_for_sites(shape.n_sites)
            return shape
        listed = list(shape) if isinstance(shape, tuple | list | np.ndarray) else [shape]
        sides = tuple(integer("each of shape", side, 1) for side in listed)
        if math.prod(sides) < 2:
            raise ValueError(f"shape must describe at least 2 sites, got {shape!r}.")
        require_room_for_sites(math.prod(sides))
        given = list(periodic) if isinstance(periodic, tuple | list) else [periodic] * len(sides)
        if len(given) != len(sides) or not all(isinstance(x, bool | np.bool_) for x in given):
            raise ValueError(
                f"periodic must be True, False or one for each axis, got {periodic!r}."
            )
        closed = tuple(bool(ring) and side > 2 for ring, side in zip(given, sides, strict=True))
        each = isinstance(periodic, tuple | list)
        if any(given) and (list(closed) != given if each else not any(closed)):
            raise ValueError(
                "periodic=True needs at least 3 sites. A ring of 2 is the open chain with its two "
                "bonds added: pass their sums, with periodic=False."
            )
        return cls(sides, closed)

    def __str__(self) -> str:
        if len(self.shape) == 1:
            return f"{self.n_sites}, {'ring' if self.periodic else 'open'}"
        ends = " x ".join("periodic" if ring else "open" for ring in self.closed)
        return f"{' x '.join(map(str, self.shape))}, {ends}"

    @property
    def n_sites(self) -> int:
        return math.prod(self.shape)

    @property
    def periodic(self) -> bool:
        return any(self.closed)

    @functools.cached_property
    def coordinates(self) -> Int[np.ndarray, "site axis"]:
        return np.indices(self.shape).reshape(len(self.shape), -1).T

    def site_at(self, places: Int[np.ndarray, "*batch axis"]) -> Int[np.ndarray, "*batch"]:
        """The number of the site at each place, which may have gone round a ring."""
        return np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), self.shape, mode="wrap")

    def pairs(self, step: Sites | Int[np.ndarray, " axis"]) -> Int[np.ndarray, "pair 2"]:
        """Each site with the one that lies ``step`` further on, where there is one."""
        ends = self.coordinates + step
        inside = np.all(((ends >= 0) & (ends < self.shape)) | self.closed, -1)
        return np.stack([np.flatnonzero(inside), self.site_at(ends[inside])], -1)

    @property
    def bonds(self) -> tuple[tuple[int, int], ...]:
        """Neighbours, axis after axis. Each is ascending, so a ring closes with (0, N - 1)."""
        return self._bonds

    @functools.cached_property
    def _bonds(self) -> tuple[tuple[int, int], ...]:
        steps = np.eye(len(self.shape), dtype=int)
        return tuple((min(p), max(p)) for step in steps for p in self.pairs(step).tolist())

    def offsets(self) -> Int[np.ndarray, "site site axis"]:
        """How far apart all pairs are along each axis; on a ring, the short way round."""
        require_room_for_pairs(self.n_sites, 32 * len(self.shape))
        apart = np.abs(self.coordinates[:, None] - self.coordinates)
        return np.where(self.closed, np.minimum(apart, self.shape - apart), apart)

    def distances(self) -> Int[np.ndarray, "site site"]:
        """The number of bonds between all pairs."""
        return self.offsets().sum(-1)

    def box_around(
        self, sets: Int[np.ndarray, "set member"]
    ) -> tuple[Int[np.ndarray, "set axis"], Int[np.ndarray, "set axis"]]:
        """The corner and the sides of the smallest box around each row of sites.

        A short row is filled up with -1.
        """
        places = np.sort(self.coordinates[np.where(sets < 0, sets[:, :1], sets)], 1)
        low, high = places[:, :1], places[:, -1:]
        # The box leaves out the widest gap; on an open axis, that is the one round the ends.
        gaps = np.concatenate([low + self.shape - high, np.diff(places, axis=1) * self.closed], 1)
        widest = gaps.argmax(1)[:, None]
        corner, gap = (np.take_along_axis(x, widest, 1)[:, 0] for x in (places, gaps))
        return corner, self.shape - gap + 1

    def diameters(self, rows: Int[np.ndarray, "row member"]) -> Int[np.ndarray, " row"]:
        """The distance between opposite corners of the smallest box around each row of sites."""
        return np.sum(self.box_around(rows)[1] - 1, -1)

    def diameter(self, sites: Sites) -> int:
        return int(self.diameters(np.array([sites]))[0])

    @functools.cached_property
    def extent(self) -> int:
        """The diameter of the set of all sites, which no other set exceeds."""
        return self.diameter(tuple(range(self.n_sites)))

    def radius(self) -> list[int]:
        """The sites on one line from the middle outwards, which runs along the first axis."""
        middle = (np.array(self.shape) - 1) // 2
        along = np.eye(len(middle), dtype=int)[0]
        return self.site_at(middle + np.outer(np.arange(self.shape[0] // 2 + 1), along)).tolist()

    def checkerboard(self) -> Int[np.ndarray, " site"]:
        """+1 on site 0, and alternating along every axis."""
        return 1 - 2 * (self.coordinates.sum(-1) % 2)


def padded(sets: list[Sites] | tuple[Sites, ...]) -> Int[np.ndarray, "set member"]:
    """Tuples of sites as rows, filled up with -1."""
    width = max([1, *map(len, sets)])
    rows = [sites + (-1,) * (width - len(sites)) for sites in sets]
    return np.array(rows, np.int32).reshape(-1, width)
