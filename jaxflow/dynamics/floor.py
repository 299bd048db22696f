"""The error that no comparison of levels shows: round-off, and what fits in no cluster."""

import numpy as np
from jaxtyping import Array, Float

from jaxflow.batches.arrays import add_at, constant, library
from jaxflow.flows.problem import Problem
from jaxflow.geometry.lattice import Sites
from jaxflow.models.drive import Drive
from jaxflow.observables.local.base import Observable
from jaxflow.observables.local.solution import Times


def unseen_terms(problem: Problem) -> tuple[list[Sites], Float[Array, "*batch term"]]:
    """The terms that fit in no cluster, with their sizes, or 0 if the level below shows their kind.

    Where terms fall off with distance, those that only the last step in size took in are larger.
    """
    model = problem.model
    if problem.cover.is_whole:
        return [], np.zeros((*model.batch_shape, 0))  # type: ignore[return-value]
    below = problem.scheme.levels_below(problem.basis)[0].cover(model)
    sites, sizes = model.remainder(problem.cover).interactions()
    sites_below, sizes_below = model.remainder(below).interactions()
    xp = library(sizes)
    outside = set(sites)
    is_last = np.array([x not in outside for x in sites_below], bool)
    seen = xp.max(sizes_below * is_last, -1, initial=0, keepdims=True)
    return sites, constant(xp.where(sizes > seen, sizes * model.time_unit()[..., None], 0))


def _round_off_of_a_period(drives: Drive, cluster_size: int) -> Float[Array, "*batch"]:
    """The error of one period's phases in a cluster, in units of eps.

    Each step is a unitary with elements of size 1, however short it is. A long one also loses the
    digits of its whole turns, which the phases of the period no longer show.
    """
    share = cluster_size / drives.n_sites
    total = 0 * drives.period
    for model, duration in drives.steps:
        offset = abs(model.products()[1][..., 0])
        total = total + 2 + (offset + share * model.norm_bound()) * duration
    return total


def _round_off(
    problem: Problem, energy: Float[Array, " realization"], times: Times
) -> Float[Array, "realization time"]:
    """The error that the last digits of the levels cause in the phases."""
    xp = library(problem.model, energy, times)
    if isinstance(problem.model, Drive):
        energy = energy + _round_off_of_a_period(problem.model, problem.cover.largest.size)
    phases = constant(energy[:, None] * xp.abs(times.finite).astype(energy.dtype))
    return xp.minimum(np.finfo(energy.dtype).eps * (16 + phases), 2)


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
