"""Values that are brought back into the range that their observable allows."""

import numpy as np
from jaxtyping import ArrayLike, Float, Inexact

from jaxflow.batches.arrays import AnyArray, constant, namespace, numpy_or_compiled

_ROUND_OFFS = 1000
"""A value that lies this many last digits outside its range may be there by round-off alone."""


def _cut_off_real(values: Float[AnyArray, "..."], low: AnyArray, high: AnyArray) -> AnyArray:
    xp, fixed = namespace(values), constant(values)
    cut = xp.clip(values, low, high)
    if xp is np:  # nothing is differentiated
        return cut
    # An exact value may lie on its bound, and then keeps all its derivatives.
    is_inside = xp.abs(constant(cut) - fixed) <= _ROUND_OFFS * np.finfo(values.dtype).eps
    return xp.where(is_inside, constant(cut) + (values - fixed), cut)


@numpy_or_compiled
def cut_off(
    values: Inexact[AnyArray, "..."], low: Float[ArrayLike, "..."], high: Float[ArrayLike, "..."]
) -> Inexact[AnyArray, "..."]:
    """The nearest values from ``low`` to ``high``, which are never further from the true ones.

    A complex value is cut down in size to the larger of the two bounds, and then in its real part.
    """
    xp = namespace(values)
    low, high = (xp.asarray(bound, values.real.dtype) for bound in (low, high))
    if values.dtype.kind != "c":
        return _cut_off_real(values, low, high)
    radius = xp.maximum(xp.abs(low), xp.abs(high))
    is_outside = xp.abs(constant(values)) > radius * (1 + _ROUND_OFFS * np.finfo(low.dtype).eps)
    values = values * xp.where(is_outside, radius / xp.abs(xp.where(is_outside, values, 1)), 1)
    return _cut_off_real(values.real, low, high) + 1j * _cut_off_real(values.imag, -radius, radius)


def among_samples(
    mean: Inexact[AnyArray, "..."], samples: Inexact[AnyArray, "..."], axis: int
) -> Inexact[AnyArray, "..."]:
    """``mean``, cut off at the range of the ``samples`` along ``axis``, and so at their bounds."""
    xp = namespace(samples)
    is_complex, good = samples.dtype.kind == "c", xp.isfinite(samples)
    sizes = xp.abs(constant(samples)) if is_complex else samples
    high = xp.max(xp.where(good, sizes, -np.inf), axis, initial=-np.inf)
    low = -high if is_complex else xp.min(xp.where(good, sizes, np.inf), axis, initial=np.inf)
    return cut_off(mean, low, high)
