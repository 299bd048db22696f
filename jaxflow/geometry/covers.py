"""Covers, and the one sum over clusters.

A cluster is a set of sites that is solved on its own. A family holds clusters of one size. A cover
gives each cluster a count, so that whatever lies within a cluster is counted once in all. Windows
less their overlaps are a cover, and so is the whole system alone.
"""

import abc
import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Inexact, Int
from scipy.sparse import csr_array

from jaxflow.batches.arrays import AnyArray, add_at, numpy_or_compiled
from jaxflow.geometry.lattice import Lattice

Rows = Int[np.ndarray, "row member"]
"""A set of sites in each row. A short row is filled up with -1."""


class Holders(NamedTuple):
    """Each pair of a row of sites and a cluster that holds it."""

    cluster: Int[np.ndarray, " entry"]
    row: Int[np.ndarray, " entry"]
    places: Int[np.ndarray, "entry member"]
    """The sites of the row, as the cluster numbers them."""


class Family(abc.ABC):
    """Clusters with the same number of sites, which are cut out and solved together."""

    lattice: Lattice
    """Where all the sites of the model lie."""

    @property
    @abc.abstractmethod
    def sites(self) -> Int[np.ndarray, "cluster place"]:
        """The sites of each cluster. A site's place is its number within the cluster."""

    @property
    def size(self) -> int:
        """The number of sites in one cluster."""
        return self.sites.shape[1]

    @property
    def inside(self) -> Lattice:
        """The lattice of the small model that is cut out for one cluster."""
        return Lattice.chain(self.size)

    @property
    def is_whole(self) -> bool:
        """Whether the one cluster is the whole system."""
        return False

    @abc.abstractmethod
    def central(self) -> tuple[Int[np.ndarray, " site"], Int[np.ndarray, " site"]]:
        """For each site, the cluster in which it is most central (or -1), and its place there."""

    def joined(self, rows: Rows) -> Rows:
        """The rows, each followed by the sites between its own that a cluster must hold too."""
        return rows

    def hold(self, clusters: Int[np.ndarray, " row"], rows: Rows) -> Bool[np.ndarray, " row"]:
        """Whether each of ``clusters`` holds all the sites of its row."""
        return np.all((self.places(clusters, rows) >= 0) | (rows < 0), -1)

    def places(self, clusters: Int[np.ndarray, " row"], rows: Rows) -> Rows:
        """The place of each site in the cluster of its row, or -1 where it lies outside."""
        stride = self.lattice.n_sites + 1
        keys = (stride * np.arange(len(self.sites))[:, None] + self.sites).ravel()
        order = np.argsort(keys)
        wanted = stride * clusters[:, None].astype(np.int64) + rows
        found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
        return np.where(keys[found] == wanted, found % self.size, -1)

    def touching(self, rows: Rows) -> tuple[Int[np.ndarray, " entry"], Int[np.ndarray, " entry"]]:
        """Each pair (row, cluster) that shares at least one site."""
        n_sites = self.lattice.n_sites
        shared = incidence(rows, n_sites) @ incidence(self.sites, n_sites).T
        shared.sort_indices()
        return shared.nonzero()

    def holding(self, rows: Rows) -> Holders:
        """Each pair of a row and a cluster that holds all its sites."""
        return _holding(self, rows.astype(np.int32).tobytes(), rows.shape[1])


@functools.lru_cache(maxsize=128)
def _holding(family: Family, rows_as_bytes: bytes, width: int) -> Holders:
    rows = np.frombuffer(rows_as_bytes, np.int32).reshape(-1, width)
    row, cluster = family.touching(rows[:, :1])
    held = family.hold(cluster, rows[row])
    row, cluster = row[held], cluster[held]
    return Holders(cluster, row, family.places(cluster, rows[row]))


def incidence(rows: Rows, n_sites: int) -> csr_array:
    """The sparse matrix that has a 1 where a row holds a site."""
    row, member = np.nonzero(rows >= 0)
    ones = np.ones(len(row), np.int32)
    return csr_array((ones, (row, rows[row, member])), (len(rows), n_sites))


@dataclasses.dataclass(frozen=True, eq=False)
class Cover:
    """How often each cluster counts. The families are listed from the largest clusters down.

    Where clusters have grown, the counts have a row for each realization.
    """

    counts: dict[Family, Int[np.ndarray, "*realization cluster"]]

    @property
    def largest(self) -> Family:
        """The family with the most sites in a cluster."""
        return next(iter(self.counts))

    @property
    def is_whole(self) -> bool:
        """Whether the one cluster is the whole system."""
        return self.largest.is_whole

    def fits(self, rows: Rows) -> Bool[np.ndarray, " row"]:
        """Whether each row of sites lies within some cluster."""
        held = np.zeros(len(rows), bool)
        for family in self.counts:
            held[family.holding(rows).row] = True
        return held


def counted_clusters(
    covers: Iterable[Cover],
) -> dict[Family, Bool[np.ndarray, "*realization cluster"]]:
    """For each family, the clusters that count in any of ``covers``."""
    counted: dict[Family, np.ndarray] = {}
    for cover in covers:
        for family, counts in cover.counts.items():
            counted[family] = counted.get(family, False) | (counts != 0)
    return counted


class Contribution(NamedTuple):
    """What the clusters of one family give to a list of numbers.

    The entry k is a value from the cluster ``cluster[k]``, and belongs to the number ``number[k]``.
    """

    family: Family
    cluster: Int[np.ndarray, " entry"]
    number: Int[np.ndarray, " entry"]
    values: Inexact[AnyArray, "*batch entry"]


def add_up(
    start: Inexact[AnyArray, "*batch number"], contributions: Iterable[Contribution], cover: Cover
) -> Inexact[AnyArray, "*batch number"]:
    """The sum over clusters: ``start``, plus each value times the count of its cluster."""
    total = start
    for family, cluster, number, values in contributions:
        if family in cover.counts:
            total = _add(total, values, number, cover.counts[family][..., cluster])
    return total


@numpy_or_compiled
def _add(total: AnyArray, values: AnyArray, number: AnyArray, counts: AnyArray) -> AnyArray:
    # Counts for each realization belong to the first axis, and times lie between.
    counts = counts[:, None] if counts.ndim > 1 else counts
    return total + add_at(total.shape[-1], number, values * counts.astype(total.real.dtype))
