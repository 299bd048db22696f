"""Observables in the eigenstates that the flow labels, also of long chains.

In each window, the eigenstate with the label s is the one that the part of s in that window labels.
So each window gives a table over all its labels once, and any eigenstate is a sum of entries.
"""

import weakref
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Int, PyTree

from jaxflow.batches.arrays import (
    AnyArray,
    add_at,
    as_array,
    gather,
    library,
    namespace,
    numpy_or_compiled,
    reshaped,
)
from jaxflow.batches.planner import Cost, over_batch, over_pieces
from jaxflow.geometry.boxes import Boxes
from jaxflow.observables.accuracy.estimates import reference_flow
from jaxflow.observables.dynamics.entanglement import Entanglement
from jaxflow.observables.dynamics.operators import Expectation
from jaxflow.observables.lbits.eigenstates import product_states
from jaxflow.observables.pieces import complaints, errors
from jaxflow.observables.pieces.observable import Group, Observable
from jaxflow.observables.pieces.piece import Times
from jaxflow.observables.pieces.probe import Probe
from jaxflow.observables.replays.replay import finished, require_result
from jaxflow.observables.replays.rotation import Rotation
from jaxflow.observables.replays.unitaries import Method, Systems, unitary_cost, with_unitaries
from jaxflow.observables.statistics.curves import curve_of
from jaxflow.results.models import FlowResult
from jaxflow.schemes.advice import wider
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.exact import Exact
from jaxflow.solver.settings import Request
from jaxflow.solver.status import Status, warn_of_failures
from jaxflow.spins.space import Space
from jaxflow.support import machine
from jaxflow.support.arguments import integer, is_traced
from jaxflow.support.errors import ApproximationWarning, silenced, warn

_KEPT_TABLES = 16
"""For one result: those of four observables, at the four widths that a value and its error take."""

Total = Inexact[AnyArray, "realization label number"]


class _Table(NamedTuple):
    """What one group of boxes gives."""

    group: Group
    basis: Space
    row: Int[np.ndarray, " entry"]
    """For each entry of the group, the place of its box in ``values``."""
    values: Inexact[Array, "realization box configuration place"]
    status: Int[Array, "realization box"]


_tables: dict[int, dict[tuple, list[_Table]]] = {}
"""By the identity of a result, for as long as that lives."""


def _probe(observable: Observable, basis: Space, group: Group, states: int) -> Probe:
    tables = observable.tables(basis, group.places)
    times = Times(np.zeros(states), None)  # type: ignore[arg-type]
    return Probe(observable.on_piece, tables, basis.spins(), times, len(group.places))


def _of_states(probe: Probe, item: tuple[Inexact[Array, "state configuration"], Array]) -> Array:
    """The rows of ``item`` are the conjugates of the states. A failed flow is measured as zeros."""
    rows, status = item
    return probe.of_states(jax.numpy.where(status <= Status.L_MAX, rows.conj(), 0))


def _table(observable: Observable, result: FlowResult, boxes: Boxes, group: Group) -> _Table:
    count = result.status.size
    model, l_max = reshaped((result.model, result.l_max), result.status.ndim, (count,))
    used, row = np.unique(group.box, return_inverse=True)
    pieces = model.pieces(boxes)[:, used]
    basis = pieces.sector(result.n_up if result.scheme.inner is result.scheme else None)
    inner = result.scheme.inner if basis.flips else Exact()
    method = Method(result.generator, inner, Request(result.settings))
    probe = _probe(observable, basis, group, basis.size)

    def of_systems(systems: Systems) -> tuple[Array, Array]:
        end = with_unitaries(systems, basis, method)
        items = end.state[1], end.status
        return over_batch(_of_states, probe, items, end.status.shape, own), end.status

    own = probe.cost(dense=False)
    cost = own._replace(work=own.work + unitary_cost(pieces, basis, method).work)
    machine.require_memory(
        cost.work + cost.kept * count * len(used),
        f"The eigenstates of {count * len(used)} systems of {basis.n_sites} sites",
        "Use scheme=Windows(8) or narrower, or fewer realizations.",
    )
    realization = np.broadcast_to(np.arange(count)[:, None], pieces.batch_shape)
    inherited = jax.tree.map(lambda x: gather(x, realization), (l_max, model.largest_flip()))
    systems = Systems(pieces, *inherited)
    found = over_pieces(of_systems, systems, pieces.batch_shape, cost, shared=result.generator)
    return _Table(group, basis, row, *found)


def _tables_of(observable: Observable, result: FlowResult, boxes: Boxes) -> list[_Table]:
    key = observable.key, boxes
    if key in (kept := _tables.get(id(result), {})):
        return kept[key]
    groups = [group for group in observable.groups(boxes) if len(group.box)]
    found = [_table(observable, result, boxes, group) for group in groups]
    size = sum(table.values.nbytes for table in found)
    if not is_traced(result, found) and size < machine.memory() // (4 * _KEPT_TABLES):
        if id(result) not in _tables:
            weakref.finalize(result, _tables.pop, id(result))
        _tables[id(result)] = dict([*kept.items(), (key, found)][-_KEPT_TABLES:])
    return found


@numpy_or_compiled
def _looked_up(
    values: Array, index: tuple[Array, ...], number: Array, counts: Array, size: int
) -> Total:
    return add_at(size, number, values[:, *index] * counts.astype(values.real.dtype))


def _by_tables(
    observable: Observable, result: FlowResult, labels: Array, schemes: list[Scheme]
) -> tuple[list[Total], Int[AnyArray, " realization"]]:
    """The sum over the pieces of each scheme, and the worst status among their flows."""
    count, size = result.status.size, len(observable.sites)
    statuses: list[AnyArray] = [np.zeros((count, 1), np.int32)]
    totals = []
    for scheme in schemes:
        total: Total = np.zeros((count, len(labels), size), result.l.dtype)
        for boxes, counts in scheme.boxes(result.basis).with_overlaps():
            for group, basis, row, values, status in _tables_of(observable, result, boxes):
                positions = basis.position(labels[:, boxes.sites])
                index = row, positions[:, group.box], group.place
                terms = index, group.number, counts[group.box], size
                total = total + over_pieces(
                    lambda piece, terms=terms: _looked_up(piece, *terms),  # type: ignore[misc]
                    values,
                    (count,),
                    Cost(64 * len(labels) * len(row)),
                    shared=labels,
                )
                statuses.append(status)
        totals.append(total)
    xp = library(statuses)
    return totals, xp.concatenate(statuses, -1).max(-1)


def _by_replay(observable: Observable, result: FlowResult, labels: Array) -> Total:
    """For a sparse flow of the whole system, whose U is too large to form."""
    basis = result.basis
    start = product_states(basis, labels, result.l.dtype)
    states = Rotation(result, "An eigenstate").apply_to_all(start, inverse=True)
    states = states.reshape(-1, *start.shape)
    failed = ~jax.numpy.isfinite(states).all((1, 2))
    (group,) = observable.groups(result.scheme.boxes(basis))
    probe = _probe(observable, basis, group, len(labels))
    items = states.conj(), failed * int(Status.NONFINITE)
    values = over_batch(_of_states, probe, items, failed.shape, probe.cost(dense=False))
    ordered = values[..., group.place[np.argsort(group.number)]]
    return jax.numpy.where(failed[:, None, None], np.nan, ordered)


def _totals(
    observable: Observable, result: FlowResult, labels: Array, schemes: list[Scheme]
) -> list[Total]:
    """By the result's own scheme, and then by the narrower ``schemes``. A failure gives NaN."""
    good = finished(result).ravel()
    if result.scheme.inner is result.scheme and not result.scheme.inner.is_dense:
        totals = [_by_replay(observable, result, labels)]
    else:
        totals, status = _by_tables(observable, result, labels, [result.scheme, *schemes])
        meant = result.settings.off_tol == 0
        warn_of_failures(good * status, l_max_intended=meant)
        good &= status <= (Status.L_MAX if meant else Status.CONVERGED)
    xp = library(totals, good, labels)
    good = xp.asarray(good)[:, None] & xp.asarray(result.basis.contains(labels))
    return [xp.where(good[..., None], total, np.nan) for total in totals]


@numpy_or_compiled
def _with_error(
    totals: list[Total], counted: tuple[float, ...], neighbours: Array, bounds: tuple[float, float]
) -> tuple[Total, Float[Array, "realization label number"], Array]:
    xp = namespace(totals[0])
    sums = xp.stack(totals, 1)
    error = errors.of_each_sample(sums, counted, None, neighbours)
    return totals[0] if bounds == Observable.bounds else xp.clip(totals[0], *bounds), error, sums


def in_eigenstates(
    observable: Observable,
    result: FlowResult,
    labels: ArrayLike,
    with_error: bool = False,
    average: bool = False,
) -> PyTree:
    """``observable`` in the eigenstates with these ``labels``."""
    basis, scheme, batch = result.basis, result.scheme, result.status.shape
    complaints.check_average(average, with_error, batch)
    checked = basis.check_spins(labels)
    rows = library(checked).asarray(checked).reshape(-1, basis.n_sites)
    boxes = scheme.boxes(basis)
    complaints.warn_of_unheld_numbers(observable, scheme, basis)
    seen = not is_traced(result, rows)
    asked = with_error or average
    others = errors.narrower_windows(observable, scheme, basis) if seen or asked else []
    totals = _totals(observable, result, rows, [other.scheme for other in others])
    counted = [1.0, *(other.share for other in others)]
    if not scheme.inner.is_dense and not result.is_exact:
        if asked:
            with silenced(ApproximationWarning):
                totals += _totals(observable, reference_flow(result), rows, [])
            counted.append(1.0)
        else:
            result.trust().warn_of_eigenstates()
    neighbours = errors.neighbours_of(observable, boxes)
    bounds = Observable.bounds if boxes.is_whole else observable.bounds
    values, error, sums = _with_error(totals, tuple(counted), neighbours, bounds)

    def shaped(array: Array) -> Array:
        shape = array.shape[:-2] + checked.shape[:-1] + observable.shape
        return as_array(array.reshape(shape), like=result.model)

    values, error, sums = reshaped((values, error, sums), 1, batch)
    if average:
        curve = curve_of(sums, error)
        if seen and not np.all(curve.resolved):
            _warn(result, observable, ~np.asarray(curve.resolved), "means")
        return jax.tree.map(shaped, curve)
    if seen:
        each = (np.asarray(x).reshape(-1, *x.shape[-2:]) for x in (values, error))
        if np.any(beyond := complaints.beyond_the_limit(*each)):
            _warn(result, observable, beyond, "values")
    return (shaped(values), shaped(error)) if with_error else shaped(values)


def _warn(result: FlowResult, observable: Observable, beyond: np.ndarray, what: str) -> None:
    boxes = result.scheme.boxes(result.basis)
    remedy = "scheme=Exact() or scheme=Windows(8)" if boxes.is_whole else wider(boxes)
    warn(
        f"{result.scheme} does not resolve {beyond.sum()} of the {beyond.size} {what} of the "
        f"{observable.name} in eigenstates, where resonances are longer than it keeps. Look at "
        f"with_error=True or average=True, and use {remedy}.",
        ApproximationWarning,
    )


def eigenstate_expectation(
    result: FlowResult,
    operator: tuple[str, ArrayLike | list],
    labels: ArrayLike,
    *,
    with_error: bool = False,
    average: bool = False,
) -> PyTree:
    """An operator's mean in each eigenstate, shape (realizations..., labels..., rows).

    With ``Windows`` the cost is linear in N. The first call flows the windows again with their
    rotations, and later calls for the same result and operator only look up further labels.

    Args:
        result: A flow.
        operator: (letters, sites), as in ``expectation``.
        labels: Configurations (..., N) of +1 and -1, which all realizations share.
        with_error: Whether to return (values, error). The error is the difference from narrower
            windows, or for a sparse scheme from the one that ``estimate_error`` takes.
        average: Whether to return a ``Curve`` of the mean over the realizations, for each label.
    """
    observable = Expectation(operator, require_result(result).basis)
    return in_eigenstates(observable, result, labels, with_error, average)


def eigenstate_entanglement(
    result: FlowResult,
    labels: ArrayLike,
    cut: int | None = None,
    *,
    with_error: bool = False,
    average: bool = False,
) -> PyTree:
    """The entropy in nats of the first ``cut`` sites in each eigenstate; by default of half.

    The shape is (realizations..., labels...), and the other arguments are those of
    ``eigenstate_expectation``. One eigenstate's sum over windows is cut off at 0.
    """
    n_sites = require_result(result).basis.n_sites
    cut = n_sites // 2 if cut is None else integer("cut", cut, 1, n_sites - 1)
    return in_eigenstates(Entanglement(n_sites, cut), result, labels, with_error, average)
