"""The steps of the pipeline after the cover: cut, solve, measure and add."""

import dataclasses
import functools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int, PyTree

from jaxflow.batches.arrays import AnyArray, library, max_at, namespace, numpy_or_compiled
from jaxflow.batches.planner import Cost, side_by_side
from jaxflow.geometry.covers import Contribution, Cover, Family, add_up
from jaxflow.observables.local.base import ClusterSum, Group
from jaxflow.sums.probe import Measured, Values
from jaxflow.sums.task import Batch, Task, Wanted


class Findings(NamedTuple):
    """What the solved clusters give. Their values are less the observable's ``beyond_clusters``."""

    contributions: list[list[Contribution]]
    """For each observable. A cluster that a realization did not solve contributes 0."""
    least_errors: list[list[Contribution]]
    """The least errors of those, from the clusters that have any."""
    status: Int[Array, " realization"]
    """The worst among the clusters of each realization."""
    maxima: PyTree
    """The largest of their ``maxima``."""

    def joined(self, other: "Findings") -> "Findings":
        xp = library(self.status, self.maxima, other.status, other.maxima)
        return Findings(
            list(map(operator.add, self.contributions, other.contributions)),
            list(map(operator.add, self.least_errors, other.least_errors)),
            xp.maximum(self.status, other.status),
            jax.tree.map(xp.maximum, self.maxima, other.maxima),
        )


def batches_of(
    task: Task, family: Family, wanted: Bool[np.ndarray, "#realization cluster"]
) -> Iterator[Batch]:
    """The clusters that some observable needs, by what they measure and by their basis."""
    groups = [(x, group) for x in task.observables for group in x.groups(family)]
    belongs = np.zeros((len(family.sites), len(groups)), bool)
    for k, (_, group) in enumerate(groups):
        belongs[group.cluster, k] = True
    if not np.any(wanted & belongs.any(-1)):
        return
    models = task.cut(family)
    sectors = task.sectors(family)
    states = np.array(task.problem.basis.states)[family.sites]
    kinds, kind = np.unique(np.hstack([belongs, states]), axis=0, return_inverse=True)
    for k in np.flatnonzero(kinds[:, : len(groups)].any(-1)).tolist():
        measuring = [groups[g] for g in np.flatnonzero(kinds[k, : len(groups)])]
        whole = models.basis.with_states(kinds[k, len(groups) :].tolist())
        chosen = np.broadcast_to(wanted & (kind.ravel() == k), sectors.shape)
        for number in np.unique(sectors[chosen]).tolist():
            realization, cluster = np.nonzero(chosen & (sectors == number))
            basis = whole if number < 0 else whole.numbered_sector(number)
            systems = task.problem.systems(models, realization, cluster, basis)
            yield Batch(family, realization, cluster, systems, measuring)


def _without_progress(batch: Batch) -> Batch:
    return batch._replace(systems=dataclasses.replace(batch.systems, progress=False))


@numpy_or_compiled
def _by_entry(
    values: list[Inexact[Array, "_system point _value"]],
    system: Int[Array, "realization cluster"],
    entry: Int[Array, " entry"],
    beyond: float,
) -> Inexact[Array, "realization point entry"]:
    """``system`` counts through the list of ``values``, and is -1 where none was solved.

    ``entry`` counts through the values of all the clusters of a realization.
    """
    xp = namespace(values[0])
    _, n_points, n_values = values[0].shape
    unsolved = xp.full((1, n_points, n_values), beyond, values[0].dtype)
    table = xp.concatenate([*values, unsolved])
    if beyond:
        table = table - beyond
    by_point = table[system].swapaxes(1, 2).reshape(len(system), n_points, -1)
    return xp.take(by_point, entry, -1)


def _contribution(
    group: Group, solved: list[tuple[Batch, Array]], count: int, beyond: float
) -> Contribution:
    """What one group of clusters gives above ``beyond``, from the batches that measured it."""
    family = solved[0][0].family
    realization = np.concatenate([batch.realization for batch, _ in solved])
    cluster = np.concatenate([batch.cluster for batch, _ in solved])
    system = np.full((count, len(family.sites)), -1)
    system[realization, cluster] = np.arange(len(cluster))
    is_used = np.any(system >= 0, 0)
    cluster, row, number = (x[is_used[group.cluster]] for x in group[1:])
    tables = [values for _, values in solved]
    n_values = tables[0].shape[-1]
    row = np.minimum(row, n_values - 1)  # one least error may stand for all
    entry = (np.cumsum(is_used) - 1)[cluster] * n_values + row
    values = _by_entry(tables, system[:, is_used], entry, beyond)
    return Contribution(family, cluster, number, values)


@numpy_or_compiled
def _largest(least: PyTree, found: list[PyTree], realization: Int[Array, " system"]) -> PyTree:
    """For each realization, the largest of ``least`` and of what was ``found`` on its systems."""

    def of_one_figure(least: AnyArray, *parts: AnyArray) -> AnyArray:
        each = namespace(least).concatenate([least[:0], *parts]).astype(least.dtype)
        return max_at(len(least), realization, each.T, least.T).T

    return jax.tree.map(of_one_figure, least, *found)


def _contributions(
    task: Task, batches: list[Batch], numbers: list[Values | None], beyond: list[float]
) -> list[list[Contribution]]:
    """For each observable, what the ``numbers`` of the batches give above its ``beyond``."""
    (count,) = task.problem.model.batch_shape
    by_group: dict[int, tuple[ClusterSum, Group, list[tuple[Batch, Array]]]] = {}
    for batch, found in zip(batches, numbers, strict=True):
        for (observable, group), values in zip(batch.groups, found or (), strict=bool(found)):
            by_group.setdefault(id(group), (observable, group, []))[2].append((batch, values))
    return [
        [
            _contribution(group, solved, count, base)
            for x, group, solved in by_group.values()
            if x is observable
        ]
        for observable, base in zip(task.observables, beyond, strict=True)
    ]


def _findings(task: Task, batches: list[Batch], measured: list[Measured]) -> Findings:
    model = task.problem.model
    beyond = [observable.beyond_clusters or 0.0 for observable in task.observables]
    contributions = _contributions(task, batches, [found.values for found in measured], beyond)
    least_errors = _contributions(
        task, batches, [found.least_errors for found in measured], [0.0] * len(beyond)
    )
    realization = np.concatenate([np.zeros(0, int), *(batch.realization for batch in batches)])
    least = np.zeros(model.batch_shape, np.int32), task.least_maxima()
    status, maxima = _largest(least, [(x.status, x.maxima) for x in measured], realization)
    return Findings(contributions, least_errors, status, maxima)


def totals_by(
    task: Task, findings: Findings, cover: Cover
) -> list[Inexact[AnyArray, "realization point number"]]:
    """The sum over ``cover`` of each observable."""
    model = task.problem.model
    totals = []
    for observable, contributions in zip(task.observables, findings.contributions, strict=True):
        shape = *model.batch_shape, task.n_points, len(observable.sites)
        beyond = np.asarray(observable.beyond_clusters or 0, np.finfo(model.dtype).dtype)
        totals.append(add_up(np.broadcast_to(beyond, shape), contributions, cover))
    return totals


def least_errors_by(
    task: Task, findings: Findings, cover: Cover
) -> list[Float[AnyArray, "#realization #point number"]]:
    """The least error of each sum over ``cover``. Those of its clusters never cancel."""
    real = np.finfo(task.problem.model.dtype).dtype
    sizes = Cover({family: np.abs(counts) for family, counts in cover.counts.items()})
    pairs = zip(task.observables, findings.least_errors, strict=True)
    return [
        add_up(np.zeros((1, 1, len(x.sites)), real), least_errors, sizes)
        for x, least_errors in pairs
    ]


def measure_clusters(task: Task, wanted: Wanted) -> Findings:
    """Cut the ``wanted`` clusters out of each realization, solve them, and measure on them."""
    batches = [batch for family in wanted for batch in batches_of(task, family, wanted[family])]
    batches[1:] = map(_without_progress, batches[1:])
    calls = [functools.partial(task.solve, batch) for batch in batches]
    cost = Cost(sum(map(task.bytes_to_solve, batches)))
    return _findings(task, batches, side_by_side(calls, task.inputs(), cost))
