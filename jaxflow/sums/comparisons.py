"""The error of an observable, from its comparison with other levels of the scheme."""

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
from jaxflow.observables.statistics.error_sources import (
    ONE_BELOW,
    REFERENCE,
    TWO_BELOW,
    ErrorSource,
)

_REACH = 3
"""The bonds over which the error of one number raises that of others."""
_FEWEST_NUMBERS = 4
"""With fewer, the ratio of two steps is too much a matter of chance to lower an error."""
_FIRST, _SECOND = 7.0, 1.8
"""Margins on that ratio. From its inverse on, the first and the second level below count whole."""


class Comparison(NamedTuple):
    """Another way to solve the problem, whose values show the error."""

    problem: Problem
    source: ErrorSource = REFERENCE


def levels_below(problem: Problem) -> list[Comparison]:
    """The same scheme with smaller clusters. Clusters that grow bring such levels of their own."""
    if problem.tolerance is not None:
        return []
    schemes = problem.scheme.levels_below(problem.model)
    named = zip(schemes, (ONE_BELOW, TWO_BELOW), strict=False)
    return [Comparison(problem.with_scheme(scheme), source) for scheme, source in named]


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


def has_steady_steps(observable: Observable, cover: Cover) -> bool:
    """Whether the ratio of the last two steps between levels foretells the next step.

    A number that spans several bonds touches the rim of the smaller clusters. Its first steps are
    then so large that the later ones look smaller than they stay.
    """
    rows = observable.sites
    if len(rows) < _FEWEST_NUMBERS:
        return False
    return rows.shape[1] == 1 or cover.largest.lattice.diameters(rows).max() <= 1


@numpy_or_compiled
def drawn_in(
    levels: Inexact[Array, "realization level row number"], steps: Float[Array, "realization row 2"]
) -> Inexact[Array, "realization level row number"]:
    """``levels``, with the two below the first drawn towards it where they converge fast.

    ``steps`` are the largest differences of those two from the first. If their ratio q is small,
    the next level would differ by about q times the last step, and not by the whole of it.
    """
    xp = namespace(levels)
    tiny = np.finfo(steps.dtype).tiny
    ratio = (steps[..., 0] + tiny) / (steps[..., 1] + tiny)
    kept = xp.stack([xp.minimum(_FIRST * ratio, 1), xp.minimum(_SECOND * ratio, 1) ** 2], 1)
    own, below = levels[:, :1], levels[:, 1:3]
    return xp.concatenate([own, own + (below - own) * kept[..., None], levels[:, 3:]], 1)


@numpy_or_compiled
def of_each_number(
    changes: Inexact[Array, "realization level row number"],
    neighbours: Int[Array, "number neighbour"],
) -> Float[Array, "realization row number"]:
    """The largest change of each number, or half of that for each bond to another number.

    What a cluster misses on one site, it may show only on a site nearby.
    """
    xp = namespace(changes)
    error = xp.abs(changes).max(1)
    for _ in range(_REACH):
        error = xp.maximum(error, error[..., neighbours].max(-1) / 2)
    return error


@numpy_or_compiled
def of_their_sum(
    changes: Inexact[Array, "realization level row number"],
    shares: Float[Array, "realization number"],
) -> Float[Array, "realization row 1"]:
    """The largest change of a weighted sum, or twice its spread, as terms may cancel by chance."""
    xp = namespace(changes)
    changes = changes * constant(shares)[:, None, None].astype(changes.dtype)
    chance = 2 * xp.linalg.norm(changes, axis=-1, keepdims=True)
    return xp.maximum(xp.abs(changes.sum(-1, keepdims=True)), chance).max(1)
