"""The statistics of level spacings."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxflow.batches.arrays import as_array, library, namespace, numpy_or_compiled
from jaxflow.results.endings import Ending, blank_failures, finished
from jaxflow.results.model_results import FlowResult, ModelResult
from jaxflow.support.arguments import finite_array, native
from jaxflow.support.errors import ApproximationWarning, warn


def warn_of_level_statistics(n_up: object, exact: bool) -> None:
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


def _spectrum_of(result: PyTree) -> Float[Array, "*batch level"]:
    """The levels of a result, with a warning if their statistics would mislead."""
    if isinstance(result, ModelResult):
        basis = result.basis
        warn_of_level_statistics(basis.n_up if basis.conserving else 0, result.is_exact)
    return blank_failures(result.spectrum, finished(result))


def gap_ratio(
    spectrum: Float[ArrayLike, "*batch level"] | Sequence | Ending,
    window: tuple[float, float] | None = None,
    *,
    period: Float[ArrayLike, "*batch"] | None = None,
) -> Float[Array, "*batch"]:
    """The mean of r = min / max of successive gaps, over the last axis.

    It is near 0.386 for Poisson levels and 0.531 for the GOE. A gap at the level of round-off is
    zero. One zero gap gives r = 0, two in a row give no r, and with no r at all the mean is NaN.

    Args:
        spectrum: Levels (..., D) in any order, or a result. A failed realization gives NaN.
        window: The part (low, high) of the spectrum to use, with 0 its bottom and 1 its top.
        period: T, if the levels are quasi-energies. They then lie on a circle of length 2 pi / T,
            whose bottom is -pi / T. The result of a drive brings its own.

    Returns:
        The mean ratio of each realization, shape (...).

    Examples:
        >>> float(jf.gap_ratio([0.0, 1.0, 3.0, 4.0]))  # the gaps are 1, 2 and 1
        0.5
    """
    given = _spectrum_of(spectrum) if isinstance(spectrum, Ending) else native(spectrum)
    levels = library(given).asarray(given)
    if levels.ndim == 0 or levels.shape[-1] < 3 or jnp.iscomplexobj(levels):
        raise ValueError(
            f"spectrum needs 3 or more real levels on its last axis, got {levels.shape}."
        )
    if window is not None and not (np.shape(window) == (2,) and 0 <= window[0] < window[1] <= 1):
        raise ValueError(f"window must be (low, high) with 0 <= low < high <= 1, got {window}.")
    if isinstance(spectrum, FlowResult) and spectrum.model.is_driven:
        period = spectrum.model.period
    levels = levels.astype(jnp.result_type(levels, 1.0))
    if period is not None:
        period = finite_array("period", period, levels.dtype)
    return as_array(_mean_ratio(levels, window, period), like=given)


@numpy_or_compiled
def _mean_ratio(
    levels: Float[Array, "*batch level"],
    window: tuple[float, float] | None,
    period: Float[Array, "*batch"] | None,
) -> Float[Array, "*batch"]:
    xp = namespace(levels)
    levels = xp.sort(levels, -1)
    bottom, top = levels[..., :1], levels[..., -1:]
    if period is not None:
        top = np.pi / period[..., None]
        bottom = -top
        levels = xp.sort((levels + top) % (2 * top) - top, -1)
        # The ends are repeated one turn away, so that every level has two neighbours.
        levels = xp.concatenate([levels[..., -1:] - 2 * top, levels, levels[..., :1] + 2 * top], -1)
    noise = 64 * xp.finfo(levels.dtype).eps * xp.max(xp.abs(levels), -1, keepdims=True)
    gaps = xp.where(xp.diff(levels) > noise, xp.diff(levels), 0)
    small = xp.minimum(gaps[..., 1:], gaps[..., :-1])
    large = xp.maximum(gaps[..., 1:], gaps[..., :-1])
    used = large > 0
    if window is not None:
        place = (levels[..., 1:-1] - bottom) / (top - bottom)
        used &= (window[0] <= place) & (place <= window[1])
    ratios = xp.where(used, small / xp.where(used, large, 1), 0)
    return xp.sum(ratios, -1) / xp.sum(used, -1).astype(ratios.dtype)
