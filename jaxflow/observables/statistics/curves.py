"""Means over realizations, with the error of the sampling and that of the scheme."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxflow.batches.arrays import AnyArray, constant, namespace, numpy_or_compiled
from jaxflow.observables.statistics.averages import average_over
from jaxflow.observables.statistics.ranges import among_samples
from jaxflow.support import tables
from jaxflow.support.arguments import is_traced

SHARE = 0.05
"""A value is resolved if the scheme's error is at most this share of its size."""
_MOST_OVERSTATED = 8
"""The factor by which the errors of single samples may exceed the spread of their differences."""
_FEWEST_SAMPLES = 8
"""With fewer, the spread over the samples says too little about the noise of the scheme."""


class Curve(NamedTuple):
    """A mean over realizations at each time, from ``Estimate.average`` or ``average=True``."""

    mean: Inexact[Array, "*shape"]
    error: Float[Array, "*shape"]
    """The standard error of the mean; NaN for fewer than two samples."""
    scheme_error: Float[Array, "*shape"]
    """How far the scheme may have moved the mean of these very samples."""
    resolved: Bool[Array, "*shape"]
    """Whether that is small enough: by default, at most 5% of the mean."""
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
def curve_of(
    values: Inexact[AnyArray, "*shape"],
    orders: Inexact[AnyArray, " order *shape"],
    each_error: Float[AnyArray, "*shape"],
    axis: int,
    rtol: AnyArray = SHARE,
    atol: AnyArray = 0.0,
) -> Curve:
    """The mean along ``axis`` of the first of ``orders``. The others are those to compare with.

    That first order is ``values`` before they were cut off at their bounds, which would bias a
    mean. The scheme's error combines the largest difference of the means with twice its standard
    error.
    """
    xp = namespace(orders)
    own = average_over(orders[0], axis)
    good = xp.isfinite(orders[0])
    shifts = average_over(constant(orders[:1] - orders), axis + 1, good)
    # The errors of single samples add up as noise does.
    mean_square = average_over(each_error**2, axis, good).mean
    by_samples = xp.sqrt(mean_square / own.samples.astype(mean_square.dtype))
    noise = xp.where(own.samples < _FEWEST_SAMPLES, by_samples, 2 * shifts.error)
    # Errors cancel only as far as the samples differ. In equal samples they are all the same.
    spread = xp.nan_to_num(shifts.error).max(0) ** 2 * own.samples.astype(mean_square.dtype)
    common = xp.sqrt(xp.maximum(mean_square - _MOST_OVERSTATED**2 * spread, 0))
    # The differences of a few samples may be small by chance, at the very time that is asked for.
    least = xp.maximum(common, by_samples)
    scheme_error = xp.maximum(xp.hypot(xp.abs(shifts.mean), noise).max(0), least)
    mean = among_samples(own.mean, values, axis)
    floor = np.finfo(each_error.dtype).eps ** 0.6
    resolved = scheme_error <= rtol * xp.abs(mean) + atol + floor
    return Curve(mean, own.error, scheme_error, resolved, own.samples)
