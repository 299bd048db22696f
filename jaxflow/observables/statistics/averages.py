"""Averages over disorder."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Int

from jaxflow.batches.arrays import AnyArray, as_array, library, namespace, numpy_or_compiled
from jaxflow.models.base import Model
from jaxflow.results.endings import Ending
from jaxflow.support import tables
from jaxflow.support.arguments import integer, is_traced, native
from jaxflow.support.errors import ConvergenceWarning, warn


class Average(NamedTuple):
    """A mean over realizations with its standard error, as ``disorder_average`` returns it.

    It unpacks into (mean, error, samples, excluded), which all have the same shape.

    Examples:
        >>> mean, error, samples, excluded = jf.disorder_average([1.0, 3.0], True)
        >>> float(mean), float(error), int(samples)
        (2.0, 1.0, 2)
    """

    mean: Inexact[Array, "*shape"]
    error: Float[Array, "*shape"]
    """The standard error of the mean; NaN for fewer than two samples."""
    samples: Int[Array, "*shape"]
    """How many went in."""
    excluded: Int[Array, "*shape"]
    """How many were left out, as unconverged or not finite."""

    def __repr__(self) -> str:
        if is_traced(self) or np.asarray(self.mean).dtype.kind not in "fc":
            return f"Average{tuple(self)!r}"
        mean, error, samples, excluded = np.broadcast_arrays(*self)
        if mean.ndim == 0:
            left_out = f", {excluded} left out" if excluded else ""
            count = "1 sample, so no standard error" if samples == 1 else f"{samples} samples"
            return f"{tables.with_error(mean.item(), error.item())} ({count}{left_out})"
        rows = [
            [", ".join(map(str, k)), f"{mean[k]:.4g}", tables.error_cell(error[k].item(), ".2g")]
            + [str(count[k]) for count in (samples, excluded)]
            for k in np.ndindex(mean.shape)
        ]
        return tables.columns(["index", *self._fields], rows)


@numpy_or_compiled
def average_over(values: AnyArray, axis: int, good: AnyArray = True) -> Average:
    """The mean and its standard error along ``axis``, of the finite and ``good`` values."""
    xp = namespace(values)
    good = good & xp.isfinite(values)
    samples = xp.sum(good, axis)
    count = samples.astype(values.real.dtype)
    values = xp.where(good, values, 0)
    mean = xp.sum(values, axis) / count
    deviations = xp.where(good, values - xp.expand_dims(mean, axis), 0)
    variance = xp.sum((deviations * deviations.conj()).real, axis) / (count * (count - 1))
    # The root has no derivative at 0, which must not spoil that of the mean.
    spread = variance > 0
    error = xp.where(spread, xp.sqrt(xp.where(spread, variance, 1)), 0)
    return Average(
        mean, xp.where(samples > 1, error, np.nan), samples, values.shape[axis] - samples
    )


def _usable(converged: object) -> Bool[AnyArray, "*batch"]:
    """One boolean for each realization, or a single one if their axes are not known."""
    if not isinstance(converged, Ending | Model):
        return library(converged).asarray(converged)
    good = (
        converged.converged
        if isinstance(converged, Ending)
        else np.ones(converged.batch_shape, bool)
    )
    if good.ndim == 0:
        raise ValueError("converged is a single realization; flow a batch to average over it.")
    return good


def warn_of_excluded(excluded: Int[Array, "..."], count: int) -> None:
    if not is_traced(excluded) and np.any(excluded):
        warn(
            f"Up to {np.max(excluded)} of {count} realizations were left out of the average, as "
            "unconverged or not finite. That may bias it.",
            ConvergenceWarning,
        )


def disorder_average(
    values: ArrayLike | Sequence, converged: object, axis: int | None = None
) -> Average:
    """The mean and its standard error over realizations. Leaving any out raises a warning.

    Args:
        values: With the leading axes of the realizations, and any others after them. Values that
            are NaN, as those of failed flows are, are left out.
        converged: The result or the model that ``values`` came from, which says what the axes
            mean. Booleans such as ``result.converged`` serve too, and so does True with ``axis``.
        axis: The axis to average over; by default the last axis of the realizations.

    Returns:
        An ``Average``, whose fields have the shape of ``values`` without ``axis``. For n samples
        the error is sqrt(sum |x - mean|^2 / (n (n - 1))).

    Examples:
        >>> jf.disorder_average([1.0, 2.0, 3.0], True)
        2 +- 0.58 (3 samples)
    """
    given, good = native(values), _usable(converged)
    xp = library(given, good)
    values, good = xp.asarray(given), xp.asarray(good)
    values = values.astype(jnp.result_type(values, 1.0))
    if good.dtype != bool or values.ndim == 0 or good.shape != values.shape[: good.ndim]:
        raise ValueError(
            f"converged ({good.dtype}, shape {good.shape}) must be a result, a model or booleans "
            f"that match the leading axes of values, shape {values.shape}."
        )
    if axis is None and good.ndim == 0 and values.ndim > 1:
        warn(
            f"values has shape {values.shape}, and axis 0 is only a guess for its realizations. "
            "Pass the model or the result in place of True, or name the axis.",
            UserWarning,
        )
    last = values.ndim - 1
    axis = max(good.ndim - 1, 0) if axis is None else integer("axis", axis, -values.ndim, last)
    good = xp.expand_dims(good, tuple(range(good.ndim, values.ndim)))
    average = average_over(values, axis % values.ndim, good)
    warn_of_excluded(average.excluded, values.shape[axis])
    return Average(*(as_array(xp.asarray(x), like=given) for x in average))
