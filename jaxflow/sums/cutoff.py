"""What a sum misses because bosons are cut off: the same clusters with one more state show it."""

from collections.abc import Iterable

import numpy as np

from jaxflow.geometry.connected import affordable_size, linked_cover
from jaxflow.geometry.covers import Cover
from jaxflow.sums.pipeline import Total, Totals
from jaxflow.sums.steps import measure_clusters, totals_by
from jaxflow.sums.task import Task
from jaxflow.support.errors import ApproximationWarning, warn_once

_MARGIN = 2.0
"""The second further state, and all beyond it, are taken to add as much as the first."""
_ALWAYS_AFFORDABLE = 128
"""A matrix of this size may show the error even of a smaller one."""
_SMALL_CLUSTER = 5
"""The sites in the clusters that stand in for a system that is too large for one more state."""
_LARGEST_FLOW = 700
_LARGEST_EIGH = 2500
"""Larger matrices would take several seconds each, only for the error."""


def _sizes(task: Task, cover: Cover, added: int) -> list[int]:
    """The size of each sector that ``cover`` needs, if each boson has so many ``added`` states."""
    basis, sizes = task.problem.basis, []
    states = np.array(basis.states)
    states[list(basis.cut_off_sites)] += added
    for family in cover.counts:
        numbers = task.sectors(family)
        kinds, kind = np.unique(states[family.sites], axis=0, return_inverse=True)
        for k, of_sites in enumerate(kinds.tolist()):
            whole = basis.of_cluster(of_sites)
            for number in np.unique(numbers[:, kind.ravel() == k]).tolist():
                given = whole if number < 0 else whole.numbered_sector(number)
                sizes += [sector.size for sector in task.sectors_solved(given)]
    return sizes


def _warn(reason: str) -> None:
    warn_once(
        f"The errors leave out that the bosons are cut off, because {reason}. Check the number "
        "that you need with more states on fewer sites.",
        ApproximationWarning,
    )


def _sums(task: Task, cover: Cover) -> list[Total]:
    return totals_by(task, measure_clusters(task, task.wanted([cover])), cover)


def _affordable_cover(task: Task, found: Totals, allowed: int, most_rows: int) -> Cover | None:
    """The largest clusters that hold all the numbers, and cost at most ``allowed`` rows.

    If there are none, the smallest serve up to ``most_rows``. Failing that, any small ones do.
    """

    def holds_all(cover: Cover) -> bool:
        lost = (x.unheld(cover).size > x.unheld(found.cover).size for x in task.observables)
        return cover.largest.size > 1 and not any(lost)

    def first_within(covers: Iterable[Cover], rows: int) -> Cover | None:
        fitting = (x for x in covers if max(_sizes(task, x, added=1)) <= rows)
        return next(filter(holds_all, fitting), None)

    graph = task.problem.model.graph()
    sizes = range(affordable_size(graph, min(_SMALL_CLUSTER, graph.n_sites)), 1, -1)
    return (
        first_within(found.covers, allowed)
        or first_within(reversed(found.covers), most_rows)
        or first_within((linked_cover(graph, size) for size in sizes), most_rows)
    )


def missed_by_cutoff(task: Task, found: Totals, needs_flow: bool) -> list[Total] | None:
    """For each observable, about what the states beyond the cut-off would add.

    It is None if no cluster has enough bosons to reach them.
    """
    model = task.problem.model
    if not model.basis.cut_off_sites:
        return None
    sizes = _sizes(task, found.cover, added=0)
    if sum(sizes) == sum(_sizes(task, found.cover, added=1)):
        return None
    if (wider := model.with_one_more_state()) is None:
        _warn("some letters of the terms are no sums of + - n, and so not known for more states")
        return None
    most_rows = _LARGEST_FLOW if needs_flow else _LARGEST_EIGH
    if (
        cover := _affordable_cover(task, found, max(*sizes, _ALWAYS_AFFORDABLE), most_rows)
    ) is None:
        _warn(f"one more state would take matrices of over {most_rows} rows")
        return None
    own = found.sums[found.covers.index(cover)] if cover in found.covers else _sums(task, cover)
    more = _sums(task.with_problem(task.problem.with_model(wider), task.per_realization), cover)
    return [_MARGIN * (with_more - without) for with_more, without in zip(more, own, strict=True)]
