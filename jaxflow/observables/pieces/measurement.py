"""``measure``: any observable by any scheme, with its error."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Int, PyTree

from jaxflow.batches.arrays import as_array, library, namespace, numpy_or_compiled
from jaxflow.batches.planner import Cost, over_pieces
from jaxflow.generators import GeneratorLike
from jaxflow.models.states import Start, start_of
from jaxflow.observables.pieces import errors, sums
from jaxflow.observables.pieces.observable import Need, Observable
from jaxflow.observables.pieces.piece import Times
from jaxflow.observables.pieces.setup import Setup, Source, setup_of
from jaxflow.observables.replays.replay import finished
from jaxflow.observables.replays.unitaries import Method
from jaxflow.schemes.base import Scheme
from jaxflow.solver.status import Status, warn_of_failures
from jaxflow.support.arguments import is_traced


class Measured(NamedTuple):
    """An observable on each realization. One that failed is NaN."""

    values: Inexact[Array, "*batch time number"]
    error: Float[Array, "*batch time number"]
    status: Int[Array, "*batch"]
    """The worst among the flows."""


def check_observable(observable: Observable, setup: Setup, times: Times) -> None:
    """Refuse what the scheme cannot measure."""
    if times.infinite is not None and not observable.has_infinite_time:
        raise ValueError(
            f"times holds inf, but the {observable.name} has no value in the diagonal ensemble; "
            "average it over some late times."
        )
    in_windows = setup.scheme.inner is not setup.scheme
    if observable.needs is Need.LEVELS and in_windows and setup.basis.n_up is not None:
        raise ValueError(f"With Windows the {observable.name} covers all sectors; leave out n_up.")


def _totals(
    observable: Observable, setups: list[Setup], start: Start | None, times: Times
) -> tuple[list[Inexact[Array, "realization time number"]], Int[Array, " realization"]]:
    """The sum over the pieces of each setup. Those that flow alike share their boxes."""
    totals: dict[int, Array] = {}
    statuses = [np.zeros(setups[0].model.batch_shape, np.int32)]
    for inner in dict.fromkeys(setup.scheme.inner for setup in setups):
        alike = {k: setup for k, setup in enumerate(setups) if setup.scheme.inner == inner}
        model, generator, _, basis, request, *_ = alike[min(alike)]
        method = Method(generator, inner, request)
        task = sums.Task(observable, model, basis.n_up, start, times, method)
        terms = {k: dict(x.scheme.boxes(basis).with_overlaps()) for k, x in alike.items()}
        readings = sums.read(task, sums.wanted_by(list(terms.values()), len(statuses[0])))
        totals |= {k: sums.add_up(task, readings, x) for k, x in terms.items()}
        statuses += [reading.status for found in readings.values() for reading in found]
    xp = library(statuses)
    return [totals[k] for k in range(len(setups))], xp.max(xp.stack(statuses), 0)


@numpy_or_compiled
def _with_error(
    totals: list[Array],
    good: Array,
    shares: Array | None,
    times: Times,
    bounds: tuple[float, float],
) -> tuple[Array, Array]:
    xp = namespace(totals[0])
    totals = [xp.where(good[:, None, None], total, np.nan) for total in totals]
    error = errors.of_each_sample(totals, shares, times)
    if shares is not None:
        return xp.sum(totals[0] * shares[:, None], -1, keepdims=True), error
    return xp.clip(totals[0], *bounds), error


def measured(
    observable: Observable, setup: Setup, start: Start | None, times: Times, others: list[Scheme]
) -> Measured:
    """The observable, with the error that its values by the ``others`` show."""
    model, basis, request = setup.model, setup.basis, setup.request
    boxes = setup.scheme.boxes(basis)
    bounds = Observable.bounds if boxes.is_whole else observable.bounds
    meant = request.settings.off_tol == 0
    compared = [setup.with_scheme(scheme) for scheme in others]

    def of_piece(piece: PyTree) -> Measured:
        models, start, ends = piece
        setups = [
            x._replace(model=models, request=x.request._replace(l_max=l_max))
            for x, l_max in zip([setup, *compared], ends, strict=True)
        ]
        totals, status = _totals(observable, setups, start, times)
        good = status <= (Status.L_MAX if meant else Status.CONVERGED)
        if start is not None and start.definite and is_traced(start):
            good &= basis.contains(start.z)
        shares = None if start is None else observable.shares(start)
        return Measured(*_with_error(totals, good, shares, times, bounds), status)

    entries = sum(len(group.box) for group in observable.groups(boxes))
    each = 16 * len(times.finite)
    cost = Cost(each * 8 * (entries + len(observable.sites)), each * len(observable.sites))
    items = model, start, [x.request.l_max for x in [setup, *compared]]
    shared = setup.generator, times
    found = over_pieces(of_piece, items, model.batch_shape, cost, request.progress, shared)
    if setup.result is None:
        warn_of_failures(found.status, l_max_intended=meant)
        return found
    # The result has warned of its own failures.
    good = finished(setup.result)
    warn_of_failures(good * found.status, l_max_intended=meant)
    values, error = (library(x).where(good[..., None, None], x, np.nan) for x in found[:2])
    return Measured(values, error, found.status)


def measure(
    observable: Observable,
    source: Source,
    state: object,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    **options: Any,
) -> PyTree:
    """The values of ``observable``. The arguments are those of ``jaxflow.magnetization``."""
    setup = setup_of(source, generator, scheme, options)
    model, scheme, basis = setup.model, setup.scheme, setup.basis
    checked, time_shape = Times.of(times)
    check_observable(observable, setup, checked)
    quench = observable.needs is Need.STATES
    start = start_of(state, basis, model.batch_shape) if quench else None

    seen = not is_traced(model, setup.generator, setup.request, start, checked)
    others = scheme.comparisons(basis, cheap=seen or with_error, costly=with_error)
    errors.warn_of_limits(observable, setup, checked)
    found = measured(observable, setup, start, checked, others)
    if seen:
        errors.warn_of_errors(observable, setup, found.error, checked)
    numbers = observable.shape if start is None or observable.shares(start) is None else ()
    shape = model.batch_shape + time_shape + numbers
    values, error = (as_array(library(x).asarray(x).reshape(shape), model) for x in found[:2])
    return (values, error) if with_error else values
