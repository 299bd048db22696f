"""What a measurement says when its numbers are not resolved."""

import numpy as np
from jaxtyping import Bool, Float

from jaxflow.models.states import Start, can_move
from jaxflow.observables.pieces import errors
from jaxflow.observables.pieces.measurement import Measured
from jaxflow.observables.pieces.observable import Observable
from jaxflow.observables.pieces.piece import Times
from jaxflow.observables.pieces.setup import Setup
from jaxflow.observables.statistics.curves import RESOLVED, SHARE, Curve
from jaxflow.schemes.advice import wider
from jaxflow.schemes.base import Scheme
from jaxflow.spins.space import Space
from jaxflow.support.errors import ApproximationWarning, ToleranceWarning, warn

_NEGLIGIBLE = 1e-6
_MOST_RANGES = 4


def remedy(setup: Setup) -> str:
    """How to get a smaller error."""
    model, scheme, basis = setup.model, setup.scheme, setup.basis
    if scheme.is_exact(basis):
        single = np.finfo(model.dtype).bits == 32
        return "That is round-off in the phases; " + (
            "use float64 in place of float32." if single else "use times=inf."
        )
    if not scheme.inner.is_dense:
        return scheme.trust(model, setup.generator, basis).better(5)
    if setup.growth is not None:
        tolerance, widest = setup.growth.tolerance / 10, setup.growth.widest + 2
        return f"Use tolerance={tolerance:g}, if need be with widest={widest}."
    boxes = scheme.boxes(basis)
    if len(boxes.cut_axes) > 1:
        return f"Use {wider(boxes)}."
    return f"Use {wider(boxes)}, or let the windows grow with tolerance=1e-3."


def check_average(average: bool, with_error: bool, batch_shape: tuple[int, ...]) -> None:
    if average and (with_error or not batch_shape):
        raise ValueError(
            "average=True needs a batch of realizations, and gives its own errors; pass a batch, "
            "and leave out with_error."
        )


def warn_of_unheld_numbers(observable: Observable, scheme: Scheme, basis: Space) -> None:
    if not (unheld := errors.unheld_numbers(observable, scheme.boxes(basis))).size:
        return
    problem = f"The sites {observable.sites[unheld[0]].tolist()!s:.60} fit in no window of {scheme}"
    advice = f"Use {wider(scheme.boxes(basis), observable.sites[unheld[0]].tolist())}."
    if observable.beyond_windows is None:
        raise ValueError(f"{problem}, so they have no {observable.name}. {advice}")
    given = f"their {observable.name} is given as {observable.beyond_windows:g}"
    warn(f"{problem}, so {given}. {advice}", ApproximationWarning)


def warn_of_standstill(start: Start | None, basis: Space) -> None:
    if start is not None and not can_move(start, basis):
        warn(
            "No term of the model can change the initial state, so it stays as it is for ever. If "
            "each site has two modes, give the model the shape (sites, 2), or take another state.",
            UserWarning,
        )


def warn_of_unseen_terms(setup: Setup, times: Times) -> None:
    boxes = setup.scheme.boxes(setup.basis)
    terms, sizes = errors.unseen_terms(setup.model, boxes)
    largest = np.max(sizes, tuple(range(sizes.ndim - 1)), initial=0)
    if np.any(largest > RESOLVED / max(2 * times.spans().max(), 1e-300)):
        k = int(np.argmax(largest))
        warn(
            f"The term of size {largest[k]:.2g} on the sites {list(terms[k])} fits in no window of "
            f"{setup.scheme}, so the dynamics miss what it does. If the model is a ring, build it "
            f"with periodic=True; otherwise use {wider(boxes, terms[k])}.",
            ApproximationWarning,
        )


def _first(beyond: Bool[np.ndarray, "sample time number"], times: Times) -> str:
    return f"t = {times.spans()[beyond.any((0, 2))].min():.3g}"


def beyond_the_limit(
    values: Float[np.ndarray, "sample time number"], error: Float[np.ndarray, "sample time number"]
) -> Bool[np.ndarray, "sample time number"]:
    """Which values are not resolved. The limit is lower for a number that is always small."""
    sizes = np.ma.masked_invalid(np.abs(values)).mean(0).max(0).filled(0)
    return error > np.clip(SHARE * sizes, _NEGLIGIBLE, RESOLVED)


def warn_of_entries(observable: Observable, setup: Setup, found: Measured, times: Times) -> None:
    """Look at every sample, time and number."""
    values, error = (np.asarray(x).reshape(-1, *x.shape[-2:]) for x in found[:2])
    beyond = beyond_the_limit(values, error)
    beyond[..., errors.unheld_numbers(observable, setup.scheme.boxes(setup.basis))] = False
    if not beyond.any():
        return
    where = f"{beyond.any((1, 2)).sum()} of {len(beyond)} samples"
    if (numbers := beyond.shape[-1]) > 1:
        noun = "sites" if observable.sites.shape[-1] == 1 else "groups of sites"
        where += f", on {beyond.any((0, 1)).sum()} of {numbers} {noun},"
    boxes = setup.scheme.boxes(setup.basis)
    cause = "" if boxes.is_whole else f", as {observable.cause(values[beyond], boxes)}"
    mean = "; their mean may still be right, which average=True tells" * (len(beyond) > 1)
    warn(
        f"{setup.scheme} does not resolve the {observable.name} of {where} from "
        f"{_first(beyond, times)} on: the error reaches {error[beyond].max():.2g}{cause}{mean}. "
        + remedy(setup),
        ApproximationWarning,
    )


def warn_of_curve(observable: Observable, setup: Setup, curve: Curve, times: Times) -> None:
    """``curve`` has the axes (..., time, number)."""
    error = np.asarray(curve.scheme_error).reshape(-1, *curve.mean.shape[-2:])
    beyond = ~np.asarray(curve.resolved).reshape(error.shape) & np.isfinite(error)
    if beyond.any():
        warn(
            f"{setup.scheme} does not resolve the mean {observable.name} to {SHARE:.0%} in "
            f"{beyond.sum()} of its {beyond.size} values, first at {_first(beyond, times)}; see "
            f"the field 'resolved'. {remedy(setup)}",
            ApproximationWarning,
        )


def warn_of_growth(setup: Setup, unfinished: Bool[np.ndarray, "*batch site"] | None) -> None:
    if setup.growth is None or unfinished is None or not np.any(unfinished):
        return
    rows = np.reshape(unfinished, (-1, unfinished.shape[-1]))
    samples = np.flatnonzero(rows.any(-1))
    ends = np.flatnonzero(np.diff(rows[samples[0]], prepend=False, append=False)).reshape(-1, 2)
    ranges = ", ".join(f"{start} to {stop - 1}" for start, stop in ends[:_MOST_RANGES])
    ranges += " and others" * (len(ends) > _MOST_RANGES)
    if len(rows) > 1:
        ranges += f" of sample {samples[0]}, and in {len(samples) - 1} more samples"
    warn(
        f"The widest windows, of {setup.growth.widest} sites, do not reach tolerance="
        f"{setup.growth.tolerance:g} on the sites {ranges}. "
        f"Use widest={setup.growth.widest + 2}, or take earlier times.",
        ToleranceWarning,
    )
