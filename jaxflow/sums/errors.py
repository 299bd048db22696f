"""From the sums by several covers to values with their errors."""

import dataclasses
import functools
import math
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Int
from scipy.sparse import eye_array

from jaxflow.batches.arrays import AnyArray, constant, library, namespace, numpy_or_compiled
from jaxflow.batches.planner import Cost
from jaxflow.geometry.covers import Cover
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.lattice import padded
from jaxflow.observables.local.base import Observable
from jaxflow.observables.statistics import error_sources
from jaxflow.observables.statistics.ranges import cut_off
from jaxflow.results.endings import blank_failures, finished
from jaxflow.solver.status import Status, warn_of_failures
from jaxflow.sums.cutoff import missed_by_cutoff
from jaxflow.sums.pipeline import Comparison, Total, Totals, sum_over_clusters
from jaxflow.sums.task import Task
from jaxflow.support.machine import at_most, require_memory

_REACH = 3
"""The bonds over which the error of one number raises that of others."""
_FEWEST_NUMBERS = 4
"""With fewer, the ratio of two steps is too much a matter of chance to lower an error."""
_FIRST, _SECOND = 7.0, 1.8
"""Margins on that ratio. From its inverse on, the first and the second order below count whole."""
_Missed = dict[error_sources.ErrorSource, list[Total] | None]
"""For each witness, what it says that each observable misses."""


class Summed(eqx.Module):
    """One observable on each realization. A realization that failed is NaN."""

    values: Inexact[Array, "*batch point number"]
    error: Float[Array, "*batch point number"]
    orders: Inexact[AnyArray, "*batch order point number"] | None
    """The values before they are cut off at their bounds, and then those to compare with."""
    sources: tuple[error_sources.ErrorSource, ...] = eqx.field(static=True)
    """The source of each of the ``orders``."""


class Sums(NamedTuple):
    """All the observables of a task."""

    observables: list[Summed]
    status: Int[Array, "*batch"]
    """The worst among the clusters."""
    unfinished: Bool[AnyArray, "*batch site"] | None
    """Where clusters that grow did not reach their tolerance."""


class EstimatingTask(Task[Observable]):
    """A task whose sums get an error."""

    extrapolates: ClassVar[bool] = False
    """Whether orders that converge fast may lower the error. Rare resonances forbid that."""

    @property
    def needs_flow(self) -> bool:
        """Whether its clusters flow, which takes longer than an eigensolver."""
        return True

    def is_valid(self) -> Bool[ArrayLike, "#realization #point"]:
        """What could not be refused under ``jit``: whether each value has a valid input."""
        return np.ones((1, 1), bool)

    def shares(self, observable: Observable) -> Float[Array, "realization number"] | None:
        """The weights with which the numbers of ``observable`` add up to one, if they do."""
        return None

    def independent_error(self, cover: Cover) -> list[Array] | None:
        """For each observable, what ``cover`` misses by a second witness, if there is one."""
        return None

    def propagate_error(self, error: Float[Array, "realization point number"]) -> Array:
        """The error at each point, raised by what the other points say of it."""
        return error

    def floor(
        self,
        observable: Observable,
        energy: Float[Array, " realization"],
        error: Float[Array, "realization point number"],
    ) -> Float[Array, "realization point number"]:
        """The error that no comparison shows. ``error`` is what they show of each number."""
        return 0 * error


def _neighbours_of(
    observable: Observable, cover: Cover, is_cut_off: bool
) -> Int[np.ndarray, "number neighbour"]:
    """For each number, itself and those of the same extent whose sites are one bond further."""
    rows = observable.sites
    own = np.arange(len(rows))[:, None]
    if (cover.is_whole and not is_cut_off) or len(rows) == 1:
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


def _has_steady_steps(observable: Observable, cover: Cover) -> bool:
    """Whether the ratio of the last two steps between orders foretells the next step.

    A number that spans several bonds touches the rim of the smaller clusters. Its first steps are
    then so large that the later ones look smaller than they stay.
    """
    rows = observable.sites
    if len(rows) < _FEWEST_NUMBERS:
        return False
    return rows.shape[1] == 1 or cover.largest.lattice.diameters(rows).max() <= 1


@numpy_or_compiled
def _extrapolate_convergence(
    orders: Inexact[Array, "realization order point number"],
    steps: Float[Array, "realization point 2"],
) -> Inexact[Array, "realization order point number"]:
    """``orders``, with the two below the first drawn towards it where they converge fast.

    ``steps`` are the largest differences of those two from the first. If their ratio q is small,
    the next order would differ by about q times the last step, and not by the whole of it.
    """
    xp = namespace(orders)
    tiny = np.finfo(steps.dtype).tiny
    ratio = (steps[..., 0] + tiny) / (steps[..., 1] + tiny)
    kept = xp.stack([xp.minimum(_FIRST * ratio, 1), xp.minimum(_SECOND * ratio, 1) ** 2], 1)
    own, below = orders[:, :1], orders[:, 1:3]
    return xp.concatenate([own, own + (below - own) * kept[..., None], orders[:, 3:]], 1)


@numpy_or_compiled
def _of_each_number(
    changes: Inexact[Array, "realization order point number"],
    neighbours: Int[Array, "number neighbour"],
) -> Float[Array, "realization point number"]:
    """The largest change of each number, or half of that for each bond to another number.

    What a cluster misses on one site, it may show only on a site nearby.
    """
    xp = namespace(changes)
    error = xp.abs(changes).max(1)
    for _ in range(_REACH):
        error = xp.maximum(error, error[..., neighbours].max(-1) / 2)
    return error


@numpy_or_compiled
def _of_their_sum(
    changes: Inexact[Array, "realization order point number"],
    shares: Float[Array, "realization number"],
) -> Float[Array, "realization point 1"]:
    """The largest change of a weighted sum, or twice its spread, as terms may cancel by chance."""
    xp = namespace(changes)
    changes = changes * constant(shares)[:, None, None].astype(changes.dtype)
    chance = 2 * xp.linalg.norm(changes, axis=-1, keepdims=True)
    return xp.maximum(xp.abs(changes.sum(-1, keepdims=True)), chance).max(1)


def _summed(task: EstimatingTask, found: Totals, k: int, missed: _Missed) -> Summed:
    """Observable ``k`` by the own cover, with the error that the others and the witnesses show.

    The error is no less than the least errors of any solution that went into the sums, nor than the
    distance by which the sum has left the observable's range.
    """
    problem, observable = task.problem, task.observables[k]
    sources, findings = found.sources, found.findings
    totals, least_errors = [x[k] for x in found.sums], [x[k] for x in found.least_errors]
    xp = library(task.inputs(), totals, findings.status)
    ending = Status.L_MAX if problem.request.settings.off_tol == 0 else Status.CONVERGED
    good = (xp.asarray(findings.status) <= ending.value)[:, None] & xp.asarray(task.is_valid())
    compared = error_sources.for_numbers(sources, len(observable.sites))
    # Each witness adds an order, which differs by what it says is missed.
    witness = [source for source, each in missed.items() if each is not None]
    totals += [totals[0] + each[k] for each in missed.values() if each is not None]
    orders = xp.where(good[:, None, :, None], xp.stack(totals, 1), np.nan)
    if (
        task.extrapolates
        and error_sources.TWO_BELOW in sources
        and _has_steady_steps(observable, problem.cover)
    ):
        steps = xp.abs(constant(orders[:, :1] - orders[:, 1:3])).max(-1).swapaxes(1, 2)
        orders = _extrapolate_convergence(orders, task.propagate_error(steps))

    changes = error_sources.weighted_changes(orders, (*compared, *witness), 1)
    floor = task.floor(observable, findings.maxima, task.propagate_error(xp.abs(changes).max(1)))
    floor = floor + xp.minimum(functools.reduce(xp.maximum, least_errors), 2).astype(floor.dtype)
    if (shares := task.shares(observable)) is None:
        is_cut_off = error_sources.CUTOFF in witness
        error = _of_each_number(changes, _neighbours_of(observable, problem.cover, is_cut_off))
    else:
        error = _of_their_sum(changes, shares)
        weights = xp.asarray(shares, floor.dtype)[:, None]
        orders = xp.sum(orders * weights[:, None], -1, keepdims=True)
        floor = xp.sum(floor * xp.abs(weights), -1, keepdims=True)
    error = task.propagate_error(error)

    own = orders[:, 0]
    # A further order carries the floor into the error of a mean. The witnesses stay last.
    before, after = orders[:, : len(compared)], orders[:, len(compared) :]
    orders = xp.concatenate([before, (own + floor)[:, None], after], 1)
    values = cut_off(own, *observable.bounds(problem.basis))
    error = xp.maximum(xp.maximum(error, floor), xp.abs(constant(values - own)))
    return Summed(values, error, orders, (*compared, error_sources.FLOOR, *witness))


def _cost(task: Task, n_orders: int, keep_orders: bool, may_grow: bool) -> Cost:
    """The memory for the values of all the clusters of one realization, and for its sums."""
    largest = task.problem.cover.largest
    entries = sum(len(group.row) for x in task.observables for group in x.groups(largest))
    entries *= 40 if may_grow else 4
    numbers = sum(len(observable.sites) for observable in task.observables)
    each = 16 * task.n_points
    kept = each * numbers * (n_orders if keep_orders else 1)
    return Cost(2 * each * (entries + 2 * numbers * n_orders), kept)


def _require_room(task: Task, cost: Cost) -> None:
    """Refuse sums that cannot fit. Those that are too many for an accelerator stay on the host."""
    count = math.prod(task.problem.model.batch_shape)
    what = f"Adding up {count} realization(s) at {task.n_points} times or labels"
    remedy = at_most(task.n_points, "times or labels", otherwise="Or split the realizations.")
    # The planner's figure for the work is twice what a piece is known to need.
    require_memory(cost.work // 2 + count * cost.kept, what, remedy, on_host=True)


def sums_with_errors(
    task: EstimatingTask, comparisons: list[Comparison], keep_orders: bool
) -> Sums:
    """The observables of ``task``, with the errors that the ``comparisons`` show.

    It warns of the realizations that failed.
    """

    def with_errors(task: EstimatingTask, found: Totals) -> Sums:
        missed: _Missed = {
            error_sources.CUTOFF: missed_by_cutoff(task, found, task.needs_flow),
            error_sources.FREE_RELATIVE: task.independent_error(found.cover)
            if found.sums[1:]
            else None,
        }
        count = len(task.observables)
        summed = [_summed(task, found, k, missed) for k in range(count)]
        if not keep_orders:
            summed = [dataclasses.replace(x, orders=None) for x in summed]
        return Sums(summed, found.findings.status, found.unfinished)

    problem, n_orders = task.problem, len(comparisons) + 3
    cost = _cost(task, n_orders, keep_orders, may_grow=False)
    _require_room(task, cost)
    if problem.tolerance is not None:
        cost = _cost(task, n_orders, keep_orders, may_grow=True)
    sums = sum_over_clusters(task, comparisons, with_errors, cost)

    meant = problem.request.settings.off_tol == 0
    if problem.result is None:
        warn_of_failures(sums.status, l_max_intended=meant)
        return sums
    # A result has warned of its own failures.
    good = finished(problem.result)
    warn_of_failures(good * sums.status, l_max_intended=meant)
    return sums._replace(observables=blank_failures(sums.observables, good))
