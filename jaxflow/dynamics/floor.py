"""The error that no order shows: round-off, what fits in no cluster, and far domains."""

import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.batches.arrays import add_at, constant, library, max_at
from jaxflow.flows.problem import Problem
from jaxflow.geometry.covers import Cover
from jaxflow.geometry.lattice import Sites, padded
from jaxflow.models.base import Remainder
from jaxflow.observables.local.base import Observable
from jaxflow.observables.local.times import Times

_FALLING = 1.1
"""Terms fall off with distance if each step makes them smaller by at least this factor."""


def unseen_terms(problem: Problem) -> tuple[list[Sites], Float[Array, "*batch term"]]:
    """The terms that fit in no cluster, with their sizes, or 0 if the order below shows their kind.

    Where terms fall off with distance, the last step in size took in a larger term of the same
    kind on each of their sites.
    """
    model = problem.model
    terms = None if problem.cover.is_whole else model.remainder(problem.cover)
    if terms is None or not (sites := terms.interactions()[0]):
        return [], np.zeros((*model.batch_shape, 0))  # type: ignore[return-value]
    below = model.remainder(problem.scheme.lower_orders(model)[0].cover(model))
    sizes, (sites_below, sizes_below) = terms.interactions()[1], below.interactions()
    xp = library(sizes)

    def keys(remainder: Remainder, listed: list[Sites]) -> Int[np.ndarray, "term member"]:
        """A number for each site of each term, which also tells whether the term flips."""
        rows = padded(listed)
        flips = np.arange(len(rows)) >= len(rows) - len(remainder.flipping)
        return 2 * np.where(rows < 0, rows[:, :1], rows) + flips[:, None]

    outside = set(sites)
    is_last = np.array([x not in outside for x in sites_below], bool)
    last = keys(below, sites_below)[is_last]
    each = xp.repeat(sizes_below[..., is_last], last.shape[1], -1)
    seen = max_at(2 * model.n_sites, last.ravel(), each)[..., keys(terms, sites)].min(-1)
    return sites, constant(
        xp.where(_FALLING * sizes > seen, sizes * model.time_unit()[..., None], 0)
    )


def _round_off(
    problem: Problem, energy: Float[Array, " realization"], times: Times
) -> Float[Array, "realization time"]:
    """The error that the last digits of the levels cause in the phases."""
    xp = library(problem.model, energy, times)
    energy = energy + problem.model.round_off_of_steps(problem.cover.largest.size)
    phases = constant(energy[:, None] * xp.abs(times.finite).astype(energy.dtype))
    return xp.minimum(np.finfo(energy.dtype).eps * (16 + phases), 2)


def beyond_the_front(
    cover: Cover, z: Float[Array, "realization site"], error: Float[Array, "realization time site"]
) -> Float[Array, "realization time site"]:
    """The error deep within a polarized domain, which is taken to be that at the edge of one.

    No cluster there holds a domain wall, so all the orders agree that none arrives.
    """
    xp, sites = library(z, error), cover.largest.sites
    n_sites, z = z.shape[-1], xp.asarray(constant(z))
    has_wall = xp.ptp(z[:, sites], axis=-1).astype(error.dtype)
    is_deep = max_at(n_sites, sites.ravel(), xp.repeat(has_wall, sites.shape[1], -1)) == 0
    bonds = np.array(cover.largest.lattice.bonds, int).reshape(-1, 2)
    first, second = np.concatenate([bonds, bonds[:, ::-1]]).T
    at_edge = is_deep[:, second] & ~is_deep[:, first]
    edge_error = xp.max(error[..., first] * at_edge[:, None], -1, initial=0, keepdims=True)
    return xp.minimum(edge_error, 1) * is_deep[:, None]


def floor_of(
    observable: Observable, problem: Problem, energy: Float[Array, " realization"], times: Times
) -> Float[Array, "realization time number"]:
    """The least error of each value. ``energy`` is about the largest level of any cluster."""
    xp = library(problem.model, energy, times)
    unheld = np.isin(np.arange(len(observable.sites)), observable.unheld(problem.cover))
    floor = _round_off(problem, energy, times)[..., None] + unheld.astype(energy.dtype)
    terms, sizes = unseen_terms(problem)
    if not terms:
        return floor
    # Terms that lie on no site of a number still reach it in time, through the terms between.
    sites = np.concatenate(terms)
    term = np.repeat(np.arange(len(terms)), [len(x) for x in terms])
    on_sites = add_at(problem.model.n_sites, sites, sizes[:, term] ** 2)
    largest = problem.cover.largest
    near = largest.sites[largest.central()[0]]
    strength = xp.sqrt(on_sites[:, near].max(-1)[:, observable.sites].max(-1))
    spans = xp.minimum(constant(times.spans()), 1e30)
    return floor + xp.minimum(2 * strength[:, None] * spans[:, None], 1).astype(floor.dtype)
