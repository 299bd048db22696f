"""From a task to its values and their errors: cover, cut, solve, measure, add."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int, PyTree

from jaxflow.batches.arrays import AnyArray, constant, library
from jaxflow.batches.planner import Cost, over_pieces
from jaxflow.geometry.covers import Cover
from jaxflow.observables.local.base import Observable
from jaxflow.observables.replays.replay import blank_failures, finished
from jaxflow.observables.statistics.error_sources import (
    FLOOR,
    FREE_RELATIVE,
    ONE_BELOW,
    OWN,
    TWO_BELOW,
    ErrorSource,
    for_numbers,
    weighted_changes,
)
from jaxflow.observables.statistics.ranges import cut_off
from jaxflow.solver.status import Status, warn_of_failures
from jaxflow.sums.comparisons import (
    Comparison,
    drawn_in,
    has_steady_steps,
    neighbours_of,
    of_each_number,
    of_their_sum,
)
from jaxflow.sums.growth import grow
from jaxflow.sums.steps import Findings, counted_in, doubts_by, measure_clusters, totals_by
from jaxflow.sums.task import Task
from jaxflow.support.machine import at_most, require_memory

Total = Inexact[AnyArray, "realization row number"]


class Summed(eqx.Module):
    """One observable on each realization. A realization that failed is NaN."""

    values: Inexact[Array, "*batch row number"]
    error: Float[Array, "*batch row number"]
    levels: Inexact[AnyArray, "*batch level row number"] | None
    """The values before they are cut off at their bounds, and then those to compare with."""
    sources: tuple[ErrorSource, ...] = eqx.field(static=True)
    """The source of each of the ``levels``."""


class Sums(NamedTuple):
    """All the observables of a task."""

    observables: list[Summed]
    status: Int[Array, "*batch"]
    """The worst among the clusters."""
    unfinished: Bool[AnyArray, "*batch site"] | None
    """Where clusters that grow did not reach their tolerance."""


def _summed(
    task: Task,
    observable: Observable,
    totals: Sequence[Total],
    doubts: Sequence[Total],
    missed: Total | None,
    sources: list[ErrorSource],
    findings: Findings,
) -> Summed:
    """The first of ``totals``, with the error that the others and the second witness show.

    ``sources`` names the totals. The error is no less than the ``doubts`` of any solution that went
    into them, nor than the distance by which the sum has left the observable's range.
    """
    problem = task.problem
    xp = library(task.inputs(), totals, findings.status)
    ending = Status.L_MAX if problem.request.settings.off_tol == 0 else Status.CONVERGED
    good = (xp.asarray(findings.status) <= ending.value)[:, None] & xp.asarray(task.is_valid())
    compared = for_numbers(sources, len(observable.sites))
    witness = []
    if missed is not None:  # one more level, which differs by what the witness says is missed
        totals, witness = [*totals, totals[0] + missed], [FREE_RELATIVE]
    levels = xp.where(good[:, None, :, None], xp.stack(totals, 1), np.nan)
    if task.extrapolates and TWO_BELOW in sources and has_steady_steps(observable, problem.cover):
        steps = xp.abs(constant(levels[:, :1] - levels[:, 1:3])).max(-1).swapaxes(1, 2)
        levels = drawn_in(levels, task.carried_on(steps))

    changes = weighted_changes(levels, (*compared, *witness), 1)
    floor = task.floor(observable, findings.energy, task.carried_on(xp.abs(changes).max(1)))
    floor = floor + xp.minimum(functools.reduce(xp.maximum, doubts), 2).astype(floor.dtype)
    if (shares := task.shares(observable)) is None:
        error = of_each_number(changes, neighbours_of(observable, problem.cover))
    else:
        error = of_their_sum(changes, shares)
        weights = xp.asarray(shares, floor.dtype)[:, None]
        levels = xp.sum(levels * weights[:, None], -1, keepdims=True)
        floor = xp.sum(floor * xp.abs(weights), -1, keepdims=True)
    error = task.carried_on(error)

    own = levels[:, 0]
    # A further level carries the floor into the error of a mean. That of the witness stays last.
    before, after = levels[:, : len(compared)], levels[:, len(compared) :]
    levels = xp.concatenate([before, (own + floor)[:, None], after], 1)
    values = cut_off(own, *observable.bounds(problem.basis))
    error = xp.maximum(xp.maximum(error, floor), xp.abs(constant(values - own)))
    return Summed(values, error, levels, (*compared, FLOOR, *witness))


def _five_steps(task: Task, comparisons: list[Comparison]) -> Sums:
    """The sums of realizations that lie along one axis and fit in memory together."""
    problems = [task.problem, *(other.problem for other in comparisons)]
    sources = [OWN, *(other.source for other in comparisons)]
    totals: list[list[Total]] = []
    doubts: list[list[Total]] = []
    found: list[Findings] = []
    all_covers: list[Cover] = []
    unfinished = None
    # The problems that solve their clusters in the same way share those clusters.
    for inner in dict.fromkeys(problem.scheme.inner for problem in problems):
        alike = [problem for problem in problems if problem.scheme.inner == inner]
        solving = task.with_problem(alike[0], task.each)
        if task.problem.tolerance is None:
            covers = [problem.cover for problem in alike]  # cover
            findings = measure_clusters(solving, counted_in(covers))  # cut, solve, measure
        else:
            covers, findings, unfinished = grow(solving)  # the same four steps, in rounds
            sources = [OWN, ONE_BELOW, TWO_BELOW, *sources[1:]]
        totals += [totals_by(task, findings, cover) for cover in covers]  # add
        doubts.append(doubts_by(task, findings, covers[0]))
        found.append(findings)
        all_covers += covers

    missed = task.witness(all_covers[0]) if len(totals) > 1 else None
    worst = functools.reduce(Findings.joined, found)
    summed = [
        _summed(
            task,
            observable,
            [x[k] for x in totals],
            [x[k] for x in doubts],
            missed and missed[k],
            sources,
            worst,
        )
        for k, observable in enumerate(task.observables)
    ]
    return Sums(summed, worst.status, unfinished)


def _cost(task: Task, n_levels: int, keep_levels: bool, may_grow: bool) -> Cost:
    """The memory for the values of all the clusters of one realization, and for its sums."""
    largest = task.problem.cover.largest
    entries = sum(len(group.row) for x in task.observables for group in x.groups(largest))
    entries *= 40 if may_grow else 4
    numbers = sum(len(observable.sites) for observable in task.observables)
    each = 16 * task.n_rows
    kept = each * numbers * (n_levels if keep_levels else 1)
    return Cost(2 * each * (entries + 2 * numbers * n_levels), kept)


def _require_room(task: Task, cost: Cost) -> None:
    """Refuse sums that cannot fit. Those that are too many for an accelerator stay on the host."""
    count = math.prod(task.problem.model.batch_shape)
    what = f"Adding up {count} realization(s) at {task.n_rows} times or labels"
    remedy = at_most(task.n_rows, "times or labels", otherwise="Or split the realizations.")
    # The planner's figure for the work is twice what a piece is known to need.
    require_memory(cost.work // 2 + count * cost.kept, what, remedy, on_host=True)


def sum_over_clusters(task: Task, comparisons: list[Comparison], keep_levels: bool) -> Sums:
    """The observables of ``task``, with the errors that the ``comparisons`` show.

    The realizations go through the five steps in slices. It warns of those that failed.
    """
    problem = task.problem
    problems = [problem, *(other.problem for other in comparisons)]

    def of_slice(items: PyTree) -> Sums:
        realizations, each = items
        pairs = zip(problems, realizations, strict=True)
        own, *others = (whole.with_realizations(*some) for whole, some in pairs)
        compared = [x._replace(problem=y) for x, y in zip(comparisons, others, strict=True)]
        sums = _five_steps(task.with_problem(own, each), compared)
        if keep_levels:
            return sums
        return sums._replace(
            observables=[dataclasses.replace(x, levels=None) for x in sums.observables]
        )

    items = [x.realizations() for x in problems], task.each
    cost = _cost(task, len(problems) + 2, keep_levels, may_grow=False)
    _require_room(task, cost)
    if problem.tolerance is not None:
        cost = _cost(task, len(problems) + 2, keep_levels, may_grow=True)
    batch, progress = problem.model.batch_shape, problem.request.progress
    sums = over_pieces(of_slice, items, batch, cost, progress, task.rows)

    meant = problem.request.settings.off_tol == 0
    if problem.result is None:
        warn_of_failures(sums.status, l_max_intended=meant)
        return sums
    # A result has warned of its own failures.
    good = finished(problem.result)
    warn_of_failures(good * sums.status, l_max_intended=meant)
    return sums._replace(observables=blank_failures(sums.observables, good))
