"""Statistics over levels, couplings and disorder."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.arguments import integer, is_traced
from jaxflow.errors import ApproximationWarning, ConvergenceWarning, warn
from jaxflow.observables.replay import blank_failures
from jaxflow.results import Ending, Snapshot


class Average(NamedTuple):
    """A mean over realizations."""

    mean: Array
    error: Array
    """The standard error of the mean; NaN for fewer than two samples."""
    samples: Array
    """How many went in."""
    excluded: Array
    """How many were left out, as unconverged or not finite."""


def disorder_average(values: Any, converged: Any, axis: int | None = None) -> Average:
    """The mean and its standard error over realizations. Leaving any out raises a warning.

    Args:
        values: With the leading axes of the realizations, and any others after them.
        converged: The result that ``values`` came from, or its ``converged``. Pass True if failures
            are marked by NaN, as they are in ``imbalance`` and ``lbits``.
        axis: The axis to average over; by default the last one of ``converged``, or 0.
    """
    values = jnp.asarray(values)
    good = jnp.asarray(converged.converged if isinstance(converged, Ending) else converged)
    if good.dtype != bool or values.ndim == 0 or good.shape != values.shape[: good.ndim]:
        raise ValueError(
            f"converged ({good.dtype}, shape {good.shape}) must be a result or booleans that match "
            f"the leading axes of values, shape {values.shape}."
        )
    if isinstance(converged, Ending) and good.ndim == 0:
        raise ValueError("converged is a single realization; flow a batch to average over it.")
    axis = (
        max(good.ndim - 1, 0)
        if axis is None
        else integer("axis", axis, -values.ndim, values.ndim - 1)
    )
    good = jnp.expand_dims(good, range(good.ndim, values.ndim)) & jnp.isfinite(values)
    samples, values = jnp.sum(good, axis), jnp.where(good, values, 0)
    excluded = values.shape[axis] - samples
    if not is_traced(excluded) and np.any(excluded):
        warn(
            f"Up to {np.max(excluded)} of {values.shape[axis]} realizations were left out of the "
            "average, as unconverged or not finite. That may bias it; see its field 'excluded'.",
            ConvergenceWarning,
        )
    mean = jnp.sum(values, axis) / samples
    squares = jnp.sum(jnp.abs(values - jnp.expand_dims(mean, axis)) ** 2, axis, where=good)
    error = jnp.where(samples > 1, jnp.sqrt(squares / (samples * (samples - 1))), jnp.nan)
    return Average(mean, error, samples, excluded)


def warn_of_level_statistics(n_up: Any, exact: bool) -> None:
    if n_up is None:
        warn(
            "These levels mix all sectors, which do not repel each other, so the gap ratio "
            "looks Poissonian. Flow one sector, with n_up.",
            ApproximationWarning,
        )
    if not exact:
        warn(
            "An approximate scheme does not resolve level spacings, so its gap ratio misleads. "
            "Use scheme=Exact().",
            ApproximationWarning,
        )


def _spectrum_of(result: Any) -> Array:
    """The levels of a result, with a warning if their statistics would mislead."""
    if hasattr(result, "basis"):
        rotated = not hasattr(result, "scheme")
        exact = not result.dropped_weight if rotated else result.scheme.is_exact(result.basis)
        warn_of_level_statistics(result.basis.n_up, exact)
    return blank_failures(result.spectrum, result.converged)


def gap_ratio(spectrum: Any, window: tuple[float, float] | None = None) -> Array:
    """The mean of r = min / max of successive gaps, over the last axis.

    It is near 0.386 for Poisson levels and 0.531 for the GOE. A gap at the level of round-off is
    zero. One zero gap gives r = 0, two in a row give no r, and with no r at all the mean is NaN.

    Args:
        spectrum: Levels (..., D) in any order, or a result. A failed realization gives NaN.
        window: The part (low, high) of the spectrum to use, with 0 its bottom and 1 its top.
    """
    levels = _spectrum_of(spectrum) if isinstance(spectrum, Ending) else jnp.asarray(spectrum)
    if levels.ndim == 0 or levels.shape[-1] < 3 or jnp.iscomplexobj(levels):
        raise ValueError(
            f"spectrum needs 3 or more real levels on its last axis, got {levels.shape}."
        )
    if window is not None and not (np.shape(window) == (2,) and 0 <= window[0] < window[1] <= 1):
        raise ValueError(f"window must be (low, high) with 0 <= low < high <= 1, got {window}.")
    levels = jnp.sort(levels * 1.0, -1)
    noise = 64 * jnp.finfo(levels.dtype).eps * jnp.max(jnp.abs(levels), -1, keepdims=True)
    gaps = jnp.where(jnp.diff(levels) > noise, jnp.diff(levels), 0)
    small, large = (
        jnp.minimum(gaps[..., 1:], gaps[..., :-1]),
        jnp.maximum(gaps[..., 1:], gaps[..., :-1]),
    )
    used = large > 0
    if window is not None:
        place = (levels[..., 1:-1] - levels[..., :1]) / (levels[..., -1:] - levels[..., :1])
        used &= (window[0] <= place) & (place <= window[1])
    return jnp.mean(small / jnp.where(used, large, 1), -1, where=used)


def _terms(result: Any, order: int | None) -> tuple[np.ndarray, Array]:
    if not (isinstance(result, Snapshot) and isinstance(result, Ending)):
        raise ValueError(f"result must be the flow of a chain, got {type(result).__name__}.")
    terms = result._state.terms()
    chosen = terms.order > 1 if order is None else terms.order == integer("order", order, 1)
    return terms.distance[chosen], blank_failures(terms.values[..., chosen], result.converged)


def couplings(result: Any, distance: int | None = None, order: int | None = None) -> Array:
    """The l-bit couplings of one range and order, shape (..., terms): their distribution.

    Args:
        result: The flow of all sectors of a chain. A failed realization gives NaN.
        distance: Between a term's outermost sites; by default any.
        order: Its number of Z; by default any from 2 up.
    """
    distances, values = _terms(result, order)
    return (
        values if distance is None else values[..., distances == integer("distance", distance, 0)]
    )


def sizes_by_distance(distances: np.ndarray, values: Array) -> tuple[np.ndarray, Array, Array]:
    """Each distance, and there the mean of |J| and of ln |J| over the last axis of ``values``."""
    if not distances.size:
        raise ValueError("The result holds no coupling of this order; lower it.")
    sizes, kinds, limits = jnp.abs(values), np.unique(distances), jnp.finfo(values.dtype)
    # Exact zeros arise from round-off, and would send the mean logarithm to -inf.
    floor = limits.eps * jnp.max(sizes, -1, keepdims=True) + limits.tiny
    both = jnp.stack([sizes, jnp.log(jnp.maximum(sizes, floor))])
    mean, log = jnp.stack([jnp.mean(both[..., distances == kind], -1) for kind in kinds], -1)
    return kinds, mean, log


class CouplingDecay(NamedTuple):
    """The size of the couplings against distance, averaged over terms and realizations."""

    distance: np.ndarray
    mean: Average
    """Of |J|."""
    typical: Average
    """exp of the mean of ln |J|, with its error to first order."""


def coupling_decay(result: Any, order: int | None = 2) -> CouplingDecay:
    """The mean and the typical coupling at each distance, over all converged realizations.

    Couplings below the flow's tolerance times the energy scale are noise, and flatten the tail.
    """
    kinds, *means = sizes_by_distance(*_terms(result, order))
    each = jnp.stack(means, -2).reshape(-1, 2, len(kinds))
    average = disorder_average(each, result.converged.ravel())
    mean, log = (Average(*(field[k] for field in average)) for k in (0, 1))
    typical = log._replace(mean=jnp.exp(log.mean), error=jnp.exp(log.mean) * log.error)
    return CouplingDecay(kinds, mean, typical)
