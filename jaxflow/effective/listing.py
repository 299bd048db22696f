"""The terms of all the clusters of a model, as one list that the sum over clusters fills."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxflow.geometry.covers import Cover, Family
from jaxflow.observables.local.base import ClusterSum, Group
from jaxflow.spins.operator_basis import Codes, OperatorProducts, factors_of, without_identities
from jaxflow.support.integer_rows import distinct_rows, with_width
from jaxflow.support.machine import at_most, require_memory

_BYTES_PER_TERM = 100
_BYTES_PER_FACTOR = 16


class AlikeClusters(NamedTuple):
    """Clusters of one family that have the same products, each on its own sites."""

    family: Family
    clusters: Int[np.ndarray, " cluster"]
    sites: Int[np.ndarray, "cluster place"]
    """The ascending sites of each cluster, as the result numbers them."""
    products: Codes


def _factors(alike: AlikeClusters, states: int, width: int) -> Int[np.ndarray, "entry factor"]:
    """The factors of each product of each cluster in turn."""
    places, codes = without_identities(alike.products)
    factors = factors_of(alike.sites.astype(np.int32)[:, places], codes, states)
    return with_width(factors.reshape(len(alike.sites) * len(codes), codes.shape[1]), width)


class ListedTerms(ClusterSum):
    """Every product that any of some clusters has, on sites with at most so many ``states``."""

    name = "coefficient"

    def __init__(self, kinds: Sequence[AlikeClusters], states: int) -> None:
        counts = [len(alike.clusters) * len(alike.products) for alike in kinds]
        width = max(1, *(alike.products.shape[1] for alike in kinds))
        size = sum(counts) * (_BYTES_PER_TERM + width * _BYTES_PER_FACTOR)
        what = f"Listing the {sum(counts)} terms of all the clusters"
        n_clusters = sum(len(alike.clusters) for alike in kinds)
        remedy = at_most(n_clusters, "clusters", otherwise="Use smaller ones, or fewer sites.")
        require_memory(size, what, remedy, on_host=True)

        factors = np.concatenate([_factors(alike, states, width) for alike in kinds])
        places, numbers = distinct_rows(factors)
        self.products = OperatorProducts(factors[places], states)
        self.n_entries = sum(counts)
        self._groups: dict[Family, list[Group]] = {}
        for alike, own in zip(kinds, np.split(numbers, np.cumsum(counts)[:-1]), strict=True):
            cluster, row = np.divmod(np.arange(len(own), dtype=np.int32), len(alike.products))
            group = Group(alike.products, alike.clusters[cluster], row, own)
            self._groups.setdefault(alike.family, []).append(group)
        super().__init__(self.products.sites)

    def groups(self, family: Family) -> list[Group]:
        return self._groups.get(family, [])

    def largest_count(self, cover: Cover) -> int:
        """The most clusters that add to one term other than the constant, with their counts."""
        totals = np.zeros(len(self.products))
        for family, counts in cover.counts.items():
            for group in self.groups(family):
                totals += np.bincount(group.number, abs(counts[group.cluster]), len(totals))
        return int(totals[1:].max(initial=1))

    def _first_numbers(self) -> dict[Family, int]:
        families = sorted(self._groups, key=lambda family: -family.size)
        starts = itertools.accumulate((len(family.sites) for family in families), initial=0)
        return dict(zip(families, starts, strict=False))

    def numbers_of(self, family: Family, clusters: np.ndarray) -> Int[np.ndarray, " cluster"]:
        """A number for each of some ``clusters``. Smaller clusters have higher numbers."""
        return (self._first_numbers()[family] + clusters).astype(np.int32)

    def numbered_cluster(self, number: int) -> tuple[Family, int]:
        """The family and the cluster that ``numbers_of`` gives this ``number``."""
        family, first = [item for item in self._first_numbers().items() if item[1] <= number][-1]
        return family, number - first
