"""Means over realizations, with the error of the sampling and that of the scheme."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxflow.batches.arrays import AnyArray, constant, namespace, numpy_or_compiled
from jaxflow.observables.statistics.averages import warn_of_excluded
from jaxflow.support import tables
from jaxflow.support.arguments import is_traced

SHARE = 0.05
"""A value is resolved if the scheme's error is at most this share of its size."""
RESOLVED = 0.02
"""A single sample's value must also have an error of at most this."""
_FEWEST_SAMPLES = 8
"""With fewer, the spread over the samples says too little about the noise of the scheme."""


class Curve(NamedTuple):
    """A mean over realizations at each time, from ``average=True``."""

    mean: Inexact[Array, "*shape"]
    error: Float[Array, "*shape"]
    """The standard error of the mean; NaN for fewer than two samples."""
    scheme_error: Float[Array, "*shape"]
    """How far the scheme may have moved the mean of these very samples."""
    resolved: Bool[Array, "*shape"]
    """Whether that is at most 5% of the mean."""
    samples: Int[Array, "*shape"]
    """How many went in. The others failed."""

    def __repr__(self) -> str:
        if is_traced(self) or np.asarray(self.resolved).dtype != bool:
            return f"Curve{tuple(self)!r}"
        mean, error, scheme_error, resolved, _ = map(np.atleast_1d, self)
        rows = [
            [
                ", ".join(map(str, k)),
                f"{mean[k]:.4g}",
                tables.error_cell(error[k].item(), ".2g"),
                tables.error_cell(scheme_error[k].item(), ".2g"),
                "yes" if resolved[k] else "NO",
            ]
            for k in np.ndindex(mean.shape)
        ]
        return tables.columns(["index", *self._fields[:4]], rows)


@numpy_or_compiled
def _curve(sums: Array, each_error: Array) -> Curve:
    xp = namespace(sums)
    good = xp.isfinite(sums[..., :1, :, :])
    samples = good.sum(-4)
    count = samples.astype(each_error.dtype)

    def moments(values: Array) -> tuple[Array, Array]:
        mean = xp.where(good, values, 0).sum(-4) / count
        squares = xp.where(good, xp.abs(constant(values - mean[..., None, :, :, :])) ** 2, 0)
        return mean, xp.sqrt(squares.sum(-4) / (count * (count - 1)))

    mean, error = (x[..., 0, :, :] for x in moments(sums[..., :1, :, :]))
    bias, noise = moments(constant(sums[..., :1, :, :] - sums))
    # The errors of single samples add up as noise does.
    by_samples = xp.sqrt(moments(each_error[..., None, :, :] ** 2)[0] / count)
    noise = xp.where(samples < _FEWEST_SAMPLES, by_samples, 2 * noise)
    scheme_error = xp.hypot(xp.abs(bias), noise).max(-3)
    floor = np.finfo(each_error.dtype).eps ** 0.6
    resolved = scheme_error <= SHARE * xp.abs(mean) + floor
    return Curve(mean, error, scheme_error, resolved, samples[..., 0, :, :])


def curve_of(
    sums: Inexact[AnyArray, "*batch realization sum time number"],
    each_error: Float[AnyArray, "*batch realization time number"],
) -> Curve:
    """The mean of the first of ``sums``. The others are the same by the schemes to compare with.

    The scheme's error combines the largest difference of the means with twice its standard error.
    """
    curve = _curve(sums, each_error)
    warn_of_excluded(sums.shape[-4] - curve.samples, sums.shape[-4])
    return curve
