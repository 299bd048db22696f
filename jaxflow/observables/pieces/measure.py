"""``measure``: what every public function of an observable in time calls."""

from typing import Any

import jax
from jaxtyping import Array, ArrayLike, PyTree

from jaxflow.batches.arrays import as_array, library
from jaxflow.generators import GeneratorLike
from jaxflow.models.states import start_of
from jaxflow.observables.pieces import complaints, errors
from jaxflow.observables.pieces.measurement import check_observable, measured
from jaxflow.observables.pieces.observable import Need, Observable
from jaxflow.observables.pieces.piece import Times
from jaxflow.observables.pieces.setup import Source, setup_of
from jaxflow.observables.statistics.curves import curve_of
from jaxflow.schemes.base import Scheme
from jaxflow.support.arguments import is_traced


def measure(
    observable: Observable,
    source: Source,
    state: object,
    times: ArrayLike,
    generator: GeneratorLike | None = None,
    scheme: Scheme | str | None = None,
    *,
    with_error: bool = False,
    average: bool = False,
    **options: Any,
) -> PyTree:
    """The values of ``observable``. The arguments are those of ``jaxflow.magnetization``."""
    setup = setup_of(source, generator, scheme, options)
    model, basis = setup.model, setup.basis
    checked, time_shape = Times.of(times)
    check_observable(observable, setup, checked)
    quench = observable.needs is Need.STATES
    start = start_of(state, basis, model) if quench else None
    seen = not is_traced(model, setup.generator, setup.request, start, checked)
    complaints.check_average(average, with_error, model.batch_shape)
    if setup.growth is not None and not seen:
        raise ValueError(
            "tolerance chooses windows by their values, which jit and grad hide; leave it out."
        )

    asked = with_error or average
    others = errors.comparisons(observable, setup, asked) if seen or asked else []
    complaints.warn_of_unheld_numbers(observable, setup.scheme, basis)
    if not setup.scheme.inner.is_dense and not others:
        latest = 0 if is_traced(checked) else checked.spans().max()
        setup.scheme.trust(model, setup.generator, basis).warn_of_time(latest)
    found = measured(observable, setup, start, checked, others, with_sums=average)
    if seen:
        complaints.warn_of_standstill(start, basis)
        complaints.warn_of_unseen_terms(setup, checked)
        complaints.warn_of_growth(setup, found.unfinished)

    numbers = observable.shape if start is None or observable.shares(start) is None else ()

    def shaped(array: Array) -> Array:
        shape = array.shape[:-2] + time_shape + numbers
        return as_array(library(array).asarray(array).reshape(shape), like=model)

    if not average:
        if seen:
            complaints.warn_of_entries(observable, setup, found, checked)
        return (shaped(found.values), shaped(found.error)) if with_error else shaped(found.values)
    curve = curve_of(found.sums, found.error)
    if seen:
        complaints.warn_of_curve(observable, setup, curve, checked)
    return jax.tree.map(shaped, curve)
