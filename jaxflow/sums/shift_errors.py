"""The errors of energy shifts, and the marks of their collisions."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxflow.batches.arrays import constant, library, namespace, numpy_or_compiled
from jaxflow.geometry.covers import Cover
from jaxflow.observables.statistics import error_sources
from jaxflow.solver.status import Status
from jaxflow.sums.cutoff import missed_by_cutoff
from jaxflow.sums.pipeline import Totals
from jaxflow.sums.resonances import missed_by_resonances
from jaxflow.sums.shift_task import Shifts, ShiftTask

_ROUND_OFFS = 8
"""A level that has flowed is right to about so many last digits of the largest one."""
_MARGINS = 2.0, 5.0
"""On the last step in size, if a step before it is known, and if it is the only one."""
SOURCES = error_sources.OWN, error_sources.ONE_BELOW, error_sources.FLOOR
"""The source of each of the ``orders`` of ``SummedShifts``."""


def _terms_in_sums(shifts: Shifts, cover: Cover) -> Float[np.ndarray, " number"]:
    """By how much the round-off of one level grows in each sum, as independent errors add up."""
    squares = np.zeros(len(shifts.sites))
    for family, counts in cover.counts.items():
        cluster, row, _ = family.holding(shifts.sites)
        np.add.at(squares, row, counts[cluster] ** 2)
    return np.sqrt(2.0**shifts.lengths * squares)


class SummedShifts(NamedTuple):
    """The shifts of each realization with their errors. A realization that failed is NaN."""

    values: Float[Array, "*batch number"]
    error: Float[Array, "*batch number"]
    orders: Float[Array, "*batch order number"]
    """The values, and those that they are compared with."""
    is_round_off: Bool[Array, "*batch number"]
    by_cutoff: Float[Array, "*batch number"]
    status: Int[Array, "*batch"]


class _Findings(NamedTuple):
    """What the error of each shift follows from."""

    sums: list[Float[Array, "realization number"]]
    """By the scheme's own clusters, and by up to two smaller sizes."""
    is_held: list[Bool[np.ndarray, " number"]]
    """Whether the clusters of each of those hold a row."""
    collisions: Float[Array, "#realization number"]
    round_off: Float[Array, "realization number"]
    by_cutoff: Float[Array, "realization number"]
    by_resonances: Float[Array, "realization number"]
    status: Int[Array, " realization"]


@numpy_or_compiled
def _with_errors(found: _Findings) -> SummedShifts:
    xp, limits = namespace(found.sums[0]), np.finfo(found.sums[0].dtype)
    is_sound = (found.status == Status.CONVERGED.value)[:, None]
    values = xp.where(is_sound, found.sums[0], np.nan)
    own, *below = constant([values, *found.sums[1:]])
    change = abs(own - below[0]) if below else 0 * own
    if len(below) > 1:
        # The last step may be small by chance. In a geometric series the one before foretells it.
        earlier = abs(below[0] - below[1])
        foretold = earlier * earlier / (xp.maximum(abs(own), earlier) + limits.tiny)
        change = xp.maximum(change, found.is_held[2] * foretold)
    change = change * xp.where(found.is_held[-1] & (len(below) > 1), *_MARGINS).astype(own.dtype)
    round_off = found.round_off + limits.eps * _ROUND_OFFS * abs(own)
    unseen = abs(found.by_cutoff) + found.by_resonances + round_off
    is_unknown = is_sound & ((found.collisions > 0) | ~found.is_held[0] | xp.isinf(unseen))
    error = xp.where(is_unknown, np.inf, change + unseen)
    compared = [below[0] if below else own, own + xp.where(is_unknown, abs(own), unseen)]
    # The round-off of float32 is as large as the shifts that matter.
    is_round_off = (error <= 4 * round_off) & (limits.bits == 64)
    orders = xp.stack([values, *compared], 1)
    return SummedShifts(values, error, orders, is_round_off, abs(found.by_cutoff), found.status)


def shifts_with_errors(task: ShiftTask, found: Totals) -> SummedShifts:
    """The sums of ``task``, with the errors that smaller clusters and the witnesses show."""
    (shifts,), model = task.observables, task.problem.model
    sums = [library(x).asarray(x)[:, 0] for (x,) in found.sums]
    own, real = constant(sums[0]), sums[0].dtype
    cutoff = missed_by_cutoff(task, found, needs_flow=True)
    terms = _ROUND_OFFS * np.finfo(real).eps * _terms_in_sums(shifts, found.cover)
    findings = _Findings(
        sums,
        [cover.fits(shifts.sites) for cover in found.covers],
        collisions=found.least_errors[0][0][:, 0],
        round_off=found.findings.maxima[:, None] * terms.astype(real),
        by_cutoff=0 * own if cutoff is None else constant(cutoff[0][:, 0]),
        by_resonances=missed_by_resonances(constant(model), found.cover, shifts.sites, own),
        status=found.findings.status,
    )
    return _with_errors(findings)
