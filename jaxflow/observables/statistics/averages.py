"""Averages over disorder."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Int

from jaxflow.models.base import Model
from jaxflow.results.endings import Ending
from jaxflow.support import tables
from jaxflow.support.arguments import integer, is_traced, native
from jaxflow.support.errors import ConvergenceWarning, warn


class Average(NamedTuple):
    """A mean over realizations."""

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


def _usable(converged: object) -> Bool[Array, "*batch"]:
    """One boolean for each realization, or a single one if their axes are not known."""
    if not isinstance(converged, Ending | Model):
        return jnp.asarray(converged)
    good = (
        converged.converged
        if isinstance(converged, Ending)
        else jnp.ones(converged.batch_shape, bool)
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
    """
    values, good = jnp.asarray(native(values)), _usable(converged)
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
    good = jnp.expand_dims(good, range(good.ndim, values.ndim)) & jnp.isfinite(values)
    samples, values = jnp.sum(good, axis), jnp.where(good, values, 0)
    excluded = values.shape[axis] - samples
    warn_of_excluded(excluded, values.shape[axis])
    mean = jnp.sum(values, axis) / samples
    squares = jnp.sum(jnp.abs(values - jnp.expand_dims(mean, axis)) ** 2, axis, where=good)
    error = jnp.where(samples > 1, jnp.sqrt(squares / (samples * (samples - 1))), jnp.nan)
    return Average(mean, error, samples, excluded)
