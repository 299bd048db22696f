"""The one way from a model to a sum over its clusters: cover, cut, solve, measure, add."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from jaxtyping import Bool, Inexact, PyTree

from jaxflow.batches.arrays import AnyArray
from jaxflow.batches.planner import Cost, over_pieces
from jaxflow.flows.problem import Problem
from jaxflow.geometry.covers import Cover
from jaxflow.observables.statistics import error_sources
from jaxflow.observables.statistics.error_sources import ErrorSource
from jaxflow.sums.growth import grow
from jaxflow.sums.steps import Findings, least_errors_by, measure_clusters, totals_by
from jaxflow.sums.task import Task

T = TypeVar("T", bound=Task)
Total = Inexact[AnyArray, "realization point number"]
_BELOW = error_sources.ONE_BELOW, error_sources.TWO_BELOW


class Comparison(NamedTuple):
    """Another way to solve the problem, whose values show the error."""

    problem: Problem
    source: ErrorSource = error_sources.REFERENCE


def lower_orders(problem: Problem) -> list[Comparison]:
    """The problem by smaller clusters. Clusters that grow bring such orders of their own."""
    if problem.tolerance is not None:
        return []
    schemes = problem.scheme.lower_orders(problem.model)
    named = zip(schemes, _BELOW, strict=False)
    return [Comparison(problem.with_scheme(scheme), source) for scheme, source in named]


class Totals(NamedTuple):
    """What the five steps give. The sums by the task's own cover come first."""

    sums: list[list[Total]]
    """For each cover, the sum of each observable."""
    sources: list[ErrorSource]
    """What each of those covers is."""
    least_errors: list[list[Total]]
    """For each way of solving the clusters, the least error of each observable."""
    covers: list[Cover]
    """The cover of each of the ``sums``."""
    findings: Findings
    unfinished: Bool[AnyArray, "realization site"] | None
    """Where clusters that grow did not reach their tolerance."""

    @property
    def cover(self) -> Cover:
        """The task's own cover."""
        return self.covers[0]


def _five_steps(task: Task, comparisons: list[Comparison]) -> Totals:
    """The sums of realizations that lie along one axis and fit in memory together."""
    problems = [task.problem, *(other.problem for other in comparisons)]
    sources = [error_sources.OWN, *(other.source for other in comparisons)]
    sums: list[list[Total]] = []
    least_errors, found, all_covers, unfinished = [], [], [], None
    # The problems that solve their clusters in the same way share those clusters.
    for inner in dict.fromkeys(problem.scheme.inner for problem in problems):
        alike = [problem for problem in problems if problem.scheme.inner == inner]
        solving = task.with_problem(alike[0], task.per_realization)
        if task.problem.tolerance is None:
            covers = [problem.cover for problem in alike]  # cover
            findings = measure_clusters(solving, task.wanted(covers))  # cut, solve, measure
        else:
            covers, findings, unfinished = grow(solving)  # the same four steps, in rounds
            sources = [sources[0], *_BELOW, *sources[1:]]
        sums += [totals_by(task, findings, cover) for cover in covers]  # add
        least_errors.append(least_errors_by(task, findings, covers[0]))
        found.append(findings)
        all_covers += covers
    findings = functools.reduce(Findings.joined, found)
    return Totals(sums, sources, least_errors, all_covers, findings, unfinished)


def sum_over_clusters(
    task: T, comparisons: list[Comparison], conclude: Callable[[T, Totals], PyTree], cost: Cost
) -> PyTree:
    """What ``conclude`` makes of the sums of ``task``, and of those by its ``comparisons``.

    The realizations, each of which has this ``cost``, go through the five steps in slices.
    """
    problems = [task.problem, *(other.problem for other in comparisons)]

    def of_slice(items: PyTree) -> PyTree:
        realizations, per_realization = items
        pairs = zip(problems, realizations, strict=True)
        own, *others = (whole.with_realizations(*some) for whole, some in pairs)
        compared = [x._replace(problem=y) for x, y in zip(comparisons, others, strict=True)]
        sliced = task.with_problem(own, per_realization)
        return conclude(sliced, _five_steps(sliced, compared))

    items = [x.realizations() for x in problems], task.per_realization
    batch, progress = task.problem.model.batch_shape, task.problem.request.progress
    return over_pieces(of_slice, items, batch, cost, progress, task.points)
