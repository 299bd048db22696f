"""From a task to its values and their errors: cover, cut, solve, measure, add."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int, PyTree

from jaxflow.batches.arrays import AnyArray, library
from jaxflow.batches.planner import Cost, over_pieces
from jaxflow.geometry.covers import Cover, add_up
from jaxflow.observables.local.base import Observable
from jaxflow.observables.replays.replay import blank_failures, finished
from jaxflow.solver.status import Status, warn_of_failures
from jaxflow.sums import errors
from jaxflow.sums.errors import Comparison
from jaxflow.sums.growth import grow
from jaxflow.sums.steps import Findings, counted_in, measure_clusters
from jaxflow.sums.task import Task

Total = Inexact[AnyArray, "realization row number"]


class Summed(NamedTuple):
    """One observable on each realization. A realization that failed is NaN."""

    values: Inexact[Array, "*batch row number"]
    error: Float[Array, "*batch row number"]
    levels: Inexact[AnyArray, "*batch level row number"] | None
    """The values before they are cut off at their bounds, and then those to compare with."""


class Sums(NamedTuple):
    """All the observables of a task."""

    observables: list[Summed]
    status: Int[Array, "*batch"]
    """The worst among the clusters."""
    unfinished: Bool[AnyArray, "*batch site"] | None
    """Where clusters that grow did not reach their tolerance."""


def _totals(task: Task, findings: Findings, cover: Cover) -> list[Total]:
    """The sum over ``cover`` of each observable."""
    model = task.problem.model
    totals = []
    for observable, contributions in zip(task.observables, findings.contributions, strict=True):
        shape = *model.batch_shape, task.n_rows, len(observable.sites)
        start = np.full(shape, observable.beyond_clusters or 0, np.finfo(model.dtype).dtype)
        totals.append(add_up(start, contributions, cover))
    return totals


def _summed(
    task: Task,
    observable: Observable,
    totals: Sequence[Total],
    is_second: list[bool],
    findings: Findings,
) -> Summed:
    """The first of ``totals`` with the error that the others show."""
    problem = task.problem
    xp = library(task.inputs(), totals, findings.status)
    ending = Status.L_MAX if problem.request.settings.off_tol == 0 else Status.CONVERGED
    good = (xp.asarray(findings.status) <= ending.value)[:, None] & xp.asarray(task.is_valid())
    levels = xp.where(good[:, None, :, None], xp.stack(totals, 1), np.nan)

    counted = tuple(errors.share_of(observable, second) for second in is_second)
    shares = task.shares(observable)
    neighbours = errors.neighbours_of(observable, problem.cover)
    error = task.carried_on(errors.of_each_sample(levels, counted, shares, neighbours))
    floor = task.floor(observable, findings.energy)
    if shares is not None:
        weights = xp.asarray(shares, floor.dtype)[:, None]
        levels = xp.sum(levels * weights[:, None], -1, keepdims=True)
        floor = xp.sum(floor * xp.abs(weights), -1, keepdims=True)

    values = levels[:, 0]
    # A last level carries the floor into the error of a mean.
    levels = xp.concatenate([levels, (values + floor)[:, None]], 1)
    if observable.bounds != Observable.bounds and not problem.cover.is_whole:
        values = xp.clip(values, *observable.bounds)
    return Summed(values, xp.maximum(error, floor), levels)


def _five_steps(task: Task, comparisons: list[Comparison]) -> Sums:
    """The sums of realizations that lie along one axis and fit in memory together."""
    problems = [task.problem, *(other.problem for other in comparisons)]
    is_second = [False, *(other.is_second for other in comparisons)]
    totals: list[list[Total]] = []
    found: list[Findings] = []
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
            is_second = [False, False, True]
        totals += [_totals(task, findings, cover) for cover in covers]  # add
        found.append(findings)

    worst = functools.reduce(Findings.joined, found)
    each = zip(task.observables, zip(*totals, strict=True), strict=True)
    summed = [_summed(task, observable, levels, is_second, worst) for observable, levels in each]
    return Sums(summed, worst.status, unfinished)


def _cost(task: Task, n_levels: int, keep_levels: bool) -> Cost:
    """The memory for the values of all the clusters of one realization, and for its sums."""
    largest = task.problem.cover.largest
    entries = sum(len(group.row) for x in task.observables for group in x.groups(largest))
    entries *= 4 if task.problem.tolerance is None else 40
    numbers = sum(len(observable.sites) for observable in task.observables)
    each = 16 * task.n_rows
    kept = each * numbers * (n_levels if keep_levels else 1)
    return Cost(2 * each * (entries + 2 * numbers * n_levels), kept)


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
        return sums._replace(observables=[x._replace(levels=None) for x in sums.observables])

    items = [(x.model, x.request.l_max) for x in problems], task.each
    cost = _cost(task, len(problems) + 1, keep_levels)
    shared = problem.generator, task.rows
    batch, progress = problem.model.batch_shape, problem.request.progress
    sums = over_pieces(of_slice, items, batch, cost, progress, shared)

    meant = problem.request.settings.off_tol == 0
    if problem.result is None:
        warn_of_failures(sums.status, l_max_intended=meant)
        return sums
    # A result has warned of its own failures.
    good = finished(problem.result)
    warn_of_failures(good * sums.status, l_max_intended=meant)
    return sums._replace(observables=blank_failures(sums.observables, good))
