"""The scheme's error in an observable. ``benchmarks/errors.py`` checks it against exact answers."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Inexact, Int
from scipy.sparse import eye_array

from jaxflow.batches.arrays import constant, namespace, numpy_or_compiled
from jaxflow.flows.problem import Problem
from jaxflow.geometry.covers import Cover
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.lattice import padded
from jaxflow.observables.local.base import Observable


class Comparison(NamedTuple):
    """Another way to solve the problem, whose values show the error."""

    problem: Problem
    is_second: bool = False
    """Whether it lies two levels below, so that its difference overstates the error."""


def levels_below(problem: Problem) -> list[Comparison]:
    """The same scheme with smaller clusters. Clusters that grow bring such levels of their own."""
    if problem.tolerance is not None:
        return []
    schemes = problem.scheme.levels_below(problem.basis)
    return [Comparison(problem.with_scheme(scheme), k > 0) for k, scheme in enumerate(schemes)]


def share_of(observable: Observable, is_second: bool) -> float:
    """How much of a difference counts. A single number has no neighbours to show its error."""
    return 0.25 if is_second and len(observable.sites) > 1 else 1.0


def neighbours_of(observable: Observable, cover: Cover) -> Int[np.ndarray, "number neighbour"]:
    """For each number, itself and those of the same extent whose sites are one bond further."""
    rows = observable.sites
    own = np.arange(len(rows))[:, None]
    if cover.is_whole or len(rows) == 1:
        return own
    lattice = cover.largest.lattice
    adjacency = Graph(lattice.bonds, lattice.n_sites).adjacency
    near = adjacency[rows[:, 0]][:, rows[:, 0]]
    for sites in rows.T[1:]:
        near = near * adjacency[sites][:, sites]
    near = (near + eye_array(len(rows))).tocsr()
    others = padded([tuple(x) for x in np.split(near.indices, near.indptr[1:-1])])
    extent = lattice.diameters(rows) if rows.shape[1] > 1 else 0 * own[:, 0]
    return np.hstack([own, np.where((others >= 0) & (extent[others] == extent[own]), others, own)])


@numpy_or_compiled
def of_each_sample(
    levels: Inexact[Array, "realization level row number"],
    counted: tuple[float, ...],
    shares: Float[Array, "realization number"] | None,
    neighbours: Int[Array, "number neighbour"],
) -> Float[Array, "realization row number"]:
    """The largest difference between the first of the ``levels`` and the others."""
    xp = namespace(levels)
    weights = xp.asarray(counted, levels.real.dtype)[:, None, None]
    changes = constant(levels[:, :1] - levels) * weights
    if shares is None:
        # What a cluster misses on one site, it may show only on the next.
        near = xp.abs(changes).max(1)[..., neighbours]
        return xp.maximum(near[..., 0], near.max(-1) / 2)
    # The sites' errors may cancel by chance, so take twice the spread of their mean too.
    changes = changes * constant(shares)[:, None, None].astype(changes.dtype)
    chance = 2 * xp.linalg.norm(changes, axis=-1, keepdims=True)
    return xp.maximum(xp.abs(changes.sum(-1, keepdims=True)), chance).max(1)
