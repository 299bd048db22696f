"""Clusters that grow where they need to.

A cluster's weight is what it adds beyond the smaller clusters inside it. While that is above the
tolerance, the cluster gains one or two of the nodes that touch it. The value is the sum of the
weights of all clusters, and the weights of the outermost ones show its error.
"""

import functools
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array

from jaxflow.batches.arrays import add_at, max_at
from jaxflow.geometry.connected import connected_sets
from jaxflow.geometry.covers import Contribution, Cover, Family
from jaxflow.geometry.nests import Nest, Nodes
from jaxflow.sums.steps import Findings, measure_clusters
from jaxflow.sums.task import Task

Members = Bool[np.ndarray, "realization cluster"]
"""Which of the listed clusters belong to each realization."""


class Grown(NamedTuple):
    covers: list[Cover]
    """Three covers: the grown one, and the same without its outermost one and two layers."""
    findings: Findings
    unfinished: Bool[np.ndarray, "realization site"]
    """The sites of the largest clusters whose weight is still above the tolerance."""


class _Listing:
    """The clusters that any realization has reached. With a cluster come all those inside it."""

    def __init__(self, nest: Nest) -> None:
        self.nest = nest
        self.index: dict[Nodes, int] = {}
        self.numbers: dict[Family, Int[np.ndarray, " cluster"]] = {}
        """For the clusters of each family, their numbers in this listing, or -1."""
        self.is_closed = np.zeros(0, bool)
        """Whether no node touches each cluster, which is then exact."""
        self._terms: list[tuple[int, int, int]] = []

    def add(self, clusters: Iterable[Nodes]) -> None:
        """List these clusters, and those inside them, as far as they are new."""
        new: dict[Nodes, list[Nodes]] = {}
        waiting = list(clusters)
        while waiting:
            if (nodes := waiting.pop()) not in self.index:
                self.index[nodes] = len(self.index)
                new[nodes] = self.nest.inner_clusters(nodes)
                waiting += new[nodes]
        for nodes, inner_clusters in new.items():
            for inner in inner_clusters:
                sign = (-1) ** (len(nodes) - len(inner))
                self._terms.append((self.index[nodes], self.index[inner], sign))
        for _, alike in itertools.groupby(sorted(new, key=len), len):
            listed = sorted(alike)
            family, places = self.nest.family(np.array(listed))
            numbers = self.numbers.setdefault(family, np.full(len(family.sites), -1))
            numbers[places] = [self.index[nodes] for nodes in listed]

        cluster, inner_cluster, signs = np.array(self._terms).T
        self.signs = csr_array((signs, (cluster, inner_cluster)))
        """The weight of each cluster, as a signed sum of the values of the clusters inside it."""
        self.sizes = np.array([len(nodes) for nodes in self.index])
        self.is_closed = np.append(self.is_closed, [not self.nest.rim(x) for x in new]).astype(bool)

    def padded(self, members: Members) -> Members:
        """``members``, with False for the clusters that were listed later."""
        return np.pad(members, ((0, 0), (0, len(self.index) - members.shape[1])))

    def covered(self, members: Members) -> Members:
        """Whether each cluster is among those that the weight of a larger member takes off."""
        return members @ abs(self.signs) > members

    def by_family(self, values: np.ndarray) -> dict[Family, np.ndarray]:
        """``values``, given for each listed cluster, for the families in which any is not 0."""
        each = {x: values[:, numbers] * (numbers >= 0) for x, numbers in self.numbers.items()}
        return {family: found for family, found in each.items() if found.any()}

    def largest_weights(
        self, clusters: Int[np.ndarray, " chosen"], contributions: list[Contribution]
    ) -> Float[np.ndarray, "realization chosen"] | float:
        """The largest weight of each of ``clusters``, over an observable's times and numbers."""
        if not contributions:
            return 0.0
        owner = np.concatenate([self.numbers[x.family][x.cluster] for x in contributions])
        number = np.concatenate([x.number for x in contributions])
        values = np.concatenate([x.values for x in contributions], -1)
        entries = np.arange(len(owner))
        owns = csr_array((np.ones_like(owner), (owner, entries)), (len(self.index), len(owner)))
        terms = (self.signs[clusters] @ owns).tocoo()

        # One weight for each pair of a cluster and a number.
        keys = np.stack([terms.row, number[terms.col]], -1)
        pairs, pair = np.unique(keys, axis=0, return_inverse=True)
        weights = add_at(len(pairs), pair.ravel(), values[..., terms.col] * terms.data)
        return max_at(len(clusters), pairs[:, 0], np.abs(weights).max(1))

    def widened(self, members: Members, heavy: Members, most_nodes: int) -> Members:
        """``members``, with each heavy cluster grown by one and by two nodes."""
        listed = list(self.index)
        larger = {
            k: [x for x in self.nest.larger_clusters(listed[k]) if len(x) <= most_nodes]
            for k in np.flatnonzero(heavy.any(0))
        }
        self.add(itertools.chain(*larger.values()))
        members = self.padded(members)
        for k, clusters in larger.items():
            members[:, [self.index[nodes] for nodes in clusters]] |= heavy[:, k, None]
        while np.any(missing := self.covered(members) & ~members):
            members |= missing
        return members

    def peeled(self, members: Members) -> Members:
        """``members`` without the outermost clusters, unless those are exact or below the start."""
        lasting = self.is_closed | (self.sizes <= max(self.nest.first - self.nest.stride, 1))
        for _ in range(self.nest.stride):
            members = members & (self.covered(members) | lasting)
        return members


def grow(task: Task) -> Grown:
    """Start from the scheme's own clusters, and let them grow until their weights are small."""
    problem = task.problem
    assert problem.tolerance is not None
    nest = problem.scheme.growth(problem.model)
    most_nodes = nest.most_nodes(problem.widest)
    listing = _Listing(nest)
    sets = [connected_sets(nest.graph, size).sites for size in range(1, nest.first + 1)]
    listing.add(tuple(nodes) for sites in sets for nodes in sites.tolist())

    members = np.ones((*problem.model.batch_shape, len(listing.index)), bool)
    weighed = solved = heavy = ~members
    rounds = []
    while True:
        layers = [members, listing.peeled(members), listing.peeled(listing.peeled(members))]
        counts = [layer @ listing.signs for layer in layers]
        new = members & ~weighed & (listing.sizes > max(nest.first - nest.stride, 1))
        needed = np.any(counts, 0) | (new @ abs(listing.signs) > 0)
        rounds.append(measure_clusters(task, listing.by_family(needed & ~solved)))
        findings = functools.reduce(Findings.joined, rounds)

        chosen = np.flatnonzero(new.any(0))
        heavy = heavy.copy()
        for contributions in findings.contributions:
            weights = listing.largest_weights(chosen, contributions)
            heavy[:, chosen] |= new[:, chosen] & (weights > problem.tolerance)
        wider = listing.widened(members, heavy & new, most_nodes)
        if wider.sum() == members.sum():
            break
        weighed, solved, heavy = map(listing.padded, (members, solved | needed, heavy))
        members = wider

    unfinished = np.zeros((len(members), problem.model.n_sites), bool)
    stuck = heavy & (listing.sizes > most_nodes - nest.stride) & ~listing.is_closed
    for family, marks in listing.by_family(stuck).items():
        realization, cluster = np.nonzero(marks)
        unfinished[realization[:, None], family.sites[cluster]] = True
    return Grown([Cover(listing.by_family(x)) for x in counts], findings, unfinished)
