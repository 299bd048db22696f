"""Any observable by any scheme: its sum over pieces, and the sums that show its error."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int, PyTree

from jaxflow.batches.arrays import AnyArray, library, namespace, numpy_or_compiled
from jaxflow.batches.planner import Cost, over_pieces
from jaxflow.models.states import Start
from jaxflow.observables.pieces import errors, growth, sums
from jaxflow.observables.pieces.observable import Need, Observable
from jaxflow.observables.pieces.piece import Times
from jaxflow.observables.pieces.probe import Worst
from jaxflow.observables.pieces.setup import Setup
from jaxflow.observables.replays.replay import blank_failures, finished
from jaxflow.solver.status import Status, warn_of_failures
from jaxflow.support.arguments import is_traced

Total = Inexact[Array, "realization time number"]


class Measured(NamedTuple):
    """An observable on each realization. One that failed is NaN."""

    values: Inexact[Array, "*batch time number"]
    error: Float[Array, "*batch time number"]
    sums: Inexact[AnyArray, "*batch sum time number"]
    """What a mean needs: the values before they are cut off, and then those to compare with.
    It is None unless it was asked for."""
    status: Int[Array, "*batch"]
    """The worst among the flows."""
    unfinished: Bool[AnyArray, "*batch site"] | None
    """Where windows that grow did not reach their tolerance."""


def check_observable(observable: Observable, setup: Setup, times: Times) -> None:
    """Refuse what the scheme cannot measure."""
    if times.infinite is not None and not observable.has_infinite_time:
        raise ValueError(
            f"times holds inf, but the {observable.name} has no value in the diagonal ensemble; "
            "average it over some late times."
        )
    if setup.model.is_driven and not is_traced(times):
        broken = times.finite[np.isnan(times.in_whole_periods().finite)]
        if broken.size:
            raise ValueError(
                f"times holds {broken[0]}, but a drive is seen only after whole periods; "
                "pass numbers of periods, such as 1, 10 and 100."
            )
    in_windows = setup.scheme.inner is not setup.scheme
    if observable.needs is Need.LEVELS and in_windows and setup.basis.n_up is not None:
        raise ValueError(f"With Windows the {observable.name} covers all sectors; leave out n_up.")


def _totals(
    observable: Observable, setups: list[Setup], start: Start | None, times: Times
) -> tuple[list[Total], Worst, np.ndarray | None]:
    """The sum over the pieces of each setup. Those that flow alike share their boxes."""
    own = setups[0]
    count = own.model.batch_shape[0]
    real = np.finfo(own.model.dtype).dtype
    totals: list[Total] = []
    worst = [Worst(np.zeros(count, np.int32), np.zeros(count, real))]  # type: ignore[arg-type]
    unfinished = None
    for inner in dict.fromkeys(setup.scheme.inner for setup in setups):
        alike = [setup for setup in setups if setup.scheme.inner == inner]
        task = sums.Task(observable, own.model, own.basis.n_up, start, times, alike[0].method)
        if own.growth is not None:
            boxes = own.scheme.boxes(own.basis)
            readings, terms, unfinished = growth.grown(task, boxes, own.growth)
        else:
            terms = [dict(x.scheme.boxes(own.basis).with_overlaps()) for x in alike]
            readings = sums.read(task, sums.wanted_by(terms, count))
        totals += [sums.add_up(task, readings, x) for x in terms]
        worst += [reading.worst for found in readings.values() for reading in found]
    xp = library(worst)
    return totals, jax.tree.map(lambda *x: xp.stack(x).max(0), *worst), unfinished


@numpy_or_compiled
def _with_error(
    totals: list[Total],
    counted: tuple[float, ...],
    good: Bool[Array, " realization"],
    floor: Float[Array, "realization time number"],
    shares: Float[Array, "realization number"] | None,
    times: Times,
    bounds: tuple[float, float],
    neighbours: Int[Array, "number neighbour"],
) -> tuple[Array, Array, Array]:
    """The values, their error, and the sums. The last of those differs by the error's ``floor``."""
    xp = namespace(totals[0])
    stacked = xp.where(good[:, None, None, None], xp.stack(totals, 1), np.nan)
    error = errors.so_far(errors.of_each_sample(stacked, counted, shares, neighbours), times)
    if shares is not None:
        weights = shares[:, None].astype(floor.dtype)
        stacked = xp.sum(stacked * weights[:, None], -1, keepdims=True)
        floor = xp.sum(floor * xp.abs(weights), -1, keepdims=True)
    values = stacked[:, 0]
    stacked = xp.concatenate([stacked, (values + floor)[:, None]], 1)
    clipped = values if bounds == Observable.bounds else xp.clip(values, *bounds)
    return clipped, xp.maximum(error, floor), stacked


def measured(
    observable: Observable,
    setup: Setup,
    start: Start | None,
    times: Times,
    others: list[errors.Comparison],
    with_sums: bool = False,
) -> Measured:
    """The observable, with the error that its values by the ``others`` show."""
    model, basis, request = setup.model, setup.basis, setup.request
    if model.is_driven:  # a traced time cannot be refused, and gives NaN if it is not whole
        times = times.in_whole_periods()
    boxes = setup.scheme.boxes(basis)
    bounds = Observable.bounds if boxes.is_whole else observable.bounds
    meant = request.settings.off_tol == 0
    compared = [setup, *(setup.with_scheme(other.scheme) for other in others)]
    counted = 1.0, *(other.share for other in others)
    if setup.growth is not None:
        counted = 1.0, 1.0, errors.second_share(observable)
    neighbours = errors.neighbours_of(observable, boxes)

    def of_piece(piece: PyTree) -> Measured:
        models, start, ends = piece
        setups = [
            x._replace(model=models, request=x.request._replace(l_max=l_max))
            for x, l_max in zip(compared, ends, strict=True)
        ]
        totals, worst, unfinished = _totals(observable, setups, start, times)
        good = worst.status <= (Status.L_MAX if meant else Status.CONVERGED)
        if start is not None and start.definite and is_traced(start):
            good &= basis.contains(start.z)
        floor = errors.floor_of(observable, models, boxes, worst.energy, times)
        shares = None if start is None else observable.shares(start)
        values, error, stacked = _with_error(
            totals, counted, good, floor, shares, times, bounds, neighbours
        )
        return Measured(values, error, stacked if with_sums else None, worst.status, unfinished)

    entries = sum(len(group.box) for group in observable.groups(boxes))
    entries *= 4 if setup.growth is None else 40
    numbers = len(observable.sites) * (2 + len(others))
    each = 16 * len(times.finite)
    cost = Cost(each * 2 * (entries + 2 * numbers), each * len(observable.sites))
    items = model, start, [x.request.l_max for x in compared]
    shared = setup.generator, times
    found = over_pieces(of_piece, items, model.batch_shape, cost, request.progress, shared)
    if setup.result is None or setup.method.skips_flow:
        warn_of_failures(found.status, l_max_intended=meant)
        return found
    # The result has warned of its own failures.
    good = finished(setup.result)
    warn_of_failures(good * found.status, l_max_intended=meant)
    return Measured(*jax.tree.map(lambda x: blank_failures(x, good), found[:3]), *found[3:])
