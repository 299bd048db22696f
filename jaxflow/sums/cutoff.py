"""What a sum misses because bosons are cut off: the same clusters with one more state show it."""

import numpy as np

from jaxflow.geometry.covers import Cover
from jaxflow.sums.pipeline import Total, Totals
from jaxflow.sums.steps import measure_clusters, totals_by
from jaxflow.sums.task import Task
from jaxflow.support.errors import ApproximationWarning, warn_once

_MARGIN = 2.0
"""The second further state, and all beyond it, are taken to add as much as the first."""
_ALWAYS_AFFORDABLE = 128
"""A matrix of this size may show the error even of a smaller one."""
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


def missed_by_cutoff(task: Task, found: Totals, needs_flow: bool) -> list[Total] | None:
    """For each observable, about what the states beyond the cut-off would add.

    It is None if no cluster has enough bosons to reach them. The clusters are the largest that then
    cost no more than the scheme's own.
    """
    model = task.problem.model
    if not model.basis.cut_off_sites:
        return None
    sizes = _sizes(task, found.cover, added=0)
    if sum(sizes) == sum(_sizes(task, found.cover, added=1)):
        return None
    if (wider := model.with_one_more_state()) is None:
        _warn("the terms have other letters than + - n, which are not known for more states")
        return None
    allowed = max(*sizes, _ALWAYS_AFFORDABLE)
    choices = [
        (max(_sizes(task, cover, added=1)), cover, sums)
        for cover, sums in zip(found.covers, found.sums, strict=True)
        if cover.largest.size > 1
        and not any(x.unheld(cover).size > x.unheld(found.cover).size for x in task.observables)
    ]
    size, cover, own = next((x for x in choices if x[0] <= allowed), choices[-1])
    if size > max(allowed, _LARGEST_FLOW if needs_flow else _LARGEST_EIGH):
        _warn(f"one more state would take matrices of {size} rows")
        return None
    larger = task.with_problem(task.problem.with_model(wider), task.each)
    sums = totals_by(larger, measure_clusters(larger, larger.wanted([cover])), cover)
    return [_MARGIN * (more - fewer) for more, fewer in zip(sums, own, strict=True)]
