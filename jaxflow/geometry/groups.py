"""Groups of sites or modes that count as one site, and the clusters that are made of groups."""

import dataclasses
import functools
import itertools
import math

import numpy as np
from jaxtyping import Bool, Int

from jaxflow.geometry.covers import Cover, Family, Rows
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.lattice import Lattice, Sites
from jaxflow.support.arguments import whole_numbers


@dataclasses.dataclass(frozen=True)
class Grouping:
    """The sites of ``lattice``, divided into ``groups`` of equal size."""

    lattice: Lattice
    groups: tuple[Sites, ...]

    @classmethod
    def of(cls, groups: object, lattice: Lattice) -> "Grouping":
        """The user's ``groups``, checked. With None, each site is a group of its own."""
        if groups is None:
            return cls(lattice, tuple((site,) for site in range(lattice.n_sites)))
        rows = whole_numbers("groups", groups)
        if rows is None or rows.ndim != 2:
            raise ValueError(
                f"groups is {groups!r:.60}; pass rows of sites that have equal lengths, such as "
                "[[0, 1], [2, 3]]."
            )
        if not np.array_equal(np.sort(rows, None), np.arange(lattice.n_sites)):
            raise ValueError(
                f"groups must hold each of the sites from 0 to {lattice.n_sites - 1} exactly once, "
                f"got {rows.tolist()!s:.60}."
            )
        return cls(lattice, tuple(map(tuple, rows.tolist())))

    @functools.cached_property
    def members(self) -> Int[np.ndarray, "group member"]:
        """The sites of each group."""
        return np.array(self.groups, np.int32)

    @functools.cached_property
    def _group_of_site(self) -> Int[np.ndarray, " site"]:
        return np.argsort(self.members, None) // self.members.shape[1]

    def groups_of(self, sites: Rows) -> Rows:
        """The group of each of the ``sites``. The filling -1 stays as it is."""
        return np.where(sites < 0, -1, self._group_of_site[sites])

    def joined_by(self, bonds: tuple[tuple[int, int], ...]) -> Graph:
        """The graph in which two groups are neighbours if one of the ``bonds`` joins them."""
        pairs = self.groups_of(np.array(bonds, int).reshape(-1, 2))
        return Graph(
            np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0), len(self.groups)
        )

    @functools.cached_property
    def lattice_of_groups(self) -> Lattice:
        """Where the groups lie: on the axes along which they are numbered, or else on a graph."""
        lattice, count = self.lattice, len(self.groups)
        if np.array_equal(self.members, np.arange(lattice.n_sites)[:, None]):
            return lattice
        if not lattice.has_axes:
            return self.joined_by(lattice.bonds)
        places = lattice.coordinates[self.members]
        is_outer = np.all(places == places[:, :1], (0, 1))
        shape = tuple(itertools.compress(lattice.shape, is_outer))
        if shape and math.prod(shape) == count:
            outer = Lattice(shape, tuple(itertools.compress(lattice.closed, is_outer)))
            if np.array_equal(outer.coordinates, places[:, 0, is_outer]):
                return outer
        if len(lattice.shape) == 1:
            return Lattice.chain(count, lattice.periodic and count > 2)
        return self.joined_by(lattice.bonds)


@dataclasses.dataclass(frozen=True, eq=False)
class GroupedFamily(Family):
    """The clusters of a ``family`` of groups, as clusters of the sites in those groups.

    A cluster lists its groups in ascending order, and the sites of one group side by side.
    """

    family: Family
    grouping: Grouping

    @property
    def lattice(self) -> Lattice:  # type: ignore[override]
        return self.grouping.lattice

    @functools.cached_property
    def groups(self) -> Int[np.ndarray, "cluster group"]:
        """The groups of each cluster."""
        return np.sort(self.family.sites)

    @functools.cached_property
    def sites(self) -> Int[np.ndarray, "cluster place"]:
        return self.grouping.members[self.groups].reshape(len(self.groups), -1)

    def hold(self, clusters: Int[np.ndarray, " row"], rows: Rows) -> Bool[np.ndarray, " row"]:
        return self.family.hold(clusters, self.grouping.groups_of(rows))

    def central(self) -> tuple[Int[np.ndarray, " site"], Int[np.ndarray, " site"]]:
        sites = np.arange(self.lattice.n_sites)[:, None]
        clusters = self.family.central()[0][self.grouping.groups_of(sites)[:, 0]]
        return clusters, self.places(clusters, sites)[:, 0]


_grouped_family = functools.lru_cache(maxsize=64)(GroupedFamily)


@functools.lru_cache(maxsize=16)
def grouped_cover(cover: Cover, grouping: Grouping) -> Cover:
    """A ``cover`` of the groups, as a cover of their sites."""
    return Cover({_grouped_family(family, grouping): x for family, x in cover.counts.items()})
