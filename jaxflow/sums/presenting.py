"""What the dynamics and the eigenstates share before and after the pipeline."""

import dataclasses

import numpy as np
from jaxtyping import Array, Inexact, PyTree

from jaxflow.batches.arrays import AnyArray, as_array, library
from jaxflow.flows.problem import Problem
from jaxflow.observables.local.base import ClusterSum, Observable
from jaxflow.observables.statistics.estimate import Estimate
from jaxflow.sums.errors import Summed
from jaxflow.support.errors import ApproximationWarning, warn

RUN_TO_THE_END = (
    "The flow may have stopped before its states were right; leave out l_max and off_tol."
)


def advice_on_ties(problem: Problem) -> str:
    """What helps where a scheme drops nothing, and levels are too close for the precision."""
    single = np.finfo(problem.model.dtype).bits == 32
    advice = "use float64 in place of float32" if single else "split them by a small random field"
    return f"Some levels are so close that round-off decides how they mix; {advice}."


def advice_on_bosons(problem: Problem) -> str:
    """What helps where the error may also come from the cut-off of the bosons."""
    larger = "" if problem.cover.is_whole else f", or use {problem.scheme.larger(problem.model)}"
    return f"The error includes the cut-off of the bosons. Give the sites more states{larger}."


def check_held(observable: ClusterSum, problem: Problem) -> None:
    """Refuse, or warn of, the numbers whose sites fit in no cluster."""
    if not (unheld := observable.unheld(problem.cover)).size:
        return
    scheme, row = problem.scheme, observable.sites[unheld[0]]
    sites = row[row >= 0].tolist()
    fault = f"The sites {sites!s:.60} fit in no {scheme.noun} of {scheme}"
    advice = f"Use {scheme.larger(problem.model, sites)}."
    if observable.beyond_clusters is None:
        raise ValueError(f"{fault}, so they have no {observable.name}. {advice}")
    given = f"their {observable.name} is given as {observable.beyond_clusters:g}"
    warn(f"{fault}, so {given}. {advice}", ApproximationWarning)


def axis_names(word: str, count: int) -> tuple[str, ...]:
    """The names of ``count`` axes of one kind. The last of them is the plain ``word``."""
    return (*(f"{word}_{k}" for k in range(count - 1)), word)[:count]


def _weighted_sum(numbers: Estimate, weights: Inexact[Array, "*batch number"]) -> Estimate:
    """The real part of the sum of ``numbers`` over their last axis, with its error."""
    batch, rows = numbers._own_ranks
    each = library(numbers, weights).expand_dims(weights, tuple(range(batch, batch + rows)))
    total = numbers.apply(lambda values: (values * each).sum(-1).real)
    coordinates = {name: x for name, x in numbers._coordinates.items() if name != "sites"}
    return dataclasses.replace(
        total, _axes=numbers.axes[:-1], _own_ranks=(batch, rows), _coordinates=coordinates
    )


def estimate_of(
    summed: Summed,
    observable: Observable,
    problem: Problem,
    coordinates: dict[str, AnyArray],
    remedy: str,
) -> Estimate:
    """``summed`` in the shapes that the user gave. ``coordinates`` has "time" or "spins"."""
    batch = problem.model.batch_shape
    is_time = "time" in coordinates
    rows = coordinates["time"].shape if is_time else coordinates["spins"].shape[:-1]
    numbers = observable.shape if observable.axes else ()
    every_site = observable.axes == ("site",)
    if every_site:
        coordinates = coordinates | {"site": observable.sites[:, 0]}
    elif observable.axes:
        coordinates = coordinates | {"sites": observable.sites.reshape(*numbers, -1)}

    def shaped(array: AnyArray) -> AnyArray:
        return library(array).asarray(array).reshape(array.shape[:-2] + rows + numbers)

    orders = summed.orders
    if orders is not None:
        orders = shaped(library(orders).moveaxis(orders, len(batch), 0))
    estimate = Estimate(
        as_array(shaped(summed.values), like=problem.model),
        as_array(shaped(summed.error), like=problem.model),
        orders,
        coordinates,
        _axes=axis_names("realization", len(batch))
        + axis_names("time" if is_time else "label", len(rows))
        + axis_names("site" if every_site else "row", len(numbers)),
        _own_ranks=(len(batch), len(rows)),
        name=observable.name,
        scheme=problem.scheme,
        _remedy=remedy,
        _sources=summed.sources,
    )
    return estimate if observable.weights is None else _weighted_sum(estimate, observable.weights)


def unresolved(estimate: Estimate, observable: Observable, problem: Problem) -> np.ndarray:
    """The values to warn of, as (sample, row, number). Failures have a warning of their own."""
    poor = ~np.asarray(estimate.resolved) & np.isfinite(np.asarray(estimate.scheme_error))
    poor = np.array(estimate.in_three_axes(poor))
    poor[..., observable.unheld(problem.cover)] = False
    return poor


def check_average(average: bool, with_error: bool, batch_shape: tuple[int, ...]) -> None:
    if average and (with_error or not batch_shape):
        raise ValueError(
            "average=True needs a batch of realizations, and gives its own errors; pass a batch, "
            "and leave out with_error."
        )


def as_asked(estimate: Estimate, with_error: bool, average: bool) -> Array | PyTree:
    """What the functions of one observable return: values, values with errors, or a ``Curve``."""
    if average:
        return estimate.average()
    return (estimate.values, estimate.scheme_error) if with_error else estimate.values
