"""Means over realizations against time, with their two errors."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxflow.observables.statistics.averages import average_over, disorder_average
from jaxflow.observables.statistics.curves import Curve
from jaxflow.observables.statistics.estimate import RESOLVED
from jaxflow.plot.axes import UNRESOLVED, Axes, axes_with, mark_unresolved, with_legend

_INVISIBLE = 1e-9


def _scale_times(ax: Axes, times: Float[np.ndarray, " time"]) -> None:
    """Logarithmic, with a linear start if a wide range includes 0."""
    positive = times[times > 0]
    if positive.size == times.size:
        ax.set_xscale("log")
    elif positive.size and times.min() == 0 and positive.max() >= 100 * positive.min():
        ax.set_xscale("symlog", linthresh=positive.min(), linscale=0.5)


def draw_curve(ax: Axes, times: Float[np.ndarray, " time"], curve: Curve, **style: Any) -> None:
    """A curve with a band for the samples' error, and bars for the scheme's."""
    mean, spread, error, resolved, _ = map(np.real, map(np.asarray, curve))
    order = np.argsort(times)
    shown = order[np.isfinite(times[order])]
    t, y = times[shown], mean[shown]
    _scale_times(ax, t)
    if len(t) == 1:
        style.setdefault("marker", ".")
    (line,) = ax.plot(t, y, **style)
    color = line.get_color()
    ax.fill_between(t, y - spread[shown], y + spread[shown], color=color, alpha=0.2, lw=0)

    def once(label: str) -> str | None:
        return None if label in ax.get_legend_handles_labels()[1] else label

    poor = ~resolved & np.isfinite(error)
    if np.any(error > _INVISIBLE):
        label = once("error of the scheme")
        ax.errorbar(t, y, error[shown], fmt="none", color=color, lw=0.8, capsize=2, label=label)
    mark_unresolved(ax, t[poor[shown]], y[poor[shown]])
    for k in np.flatnonzero(np.isinf(times) & np.isfinite(mean)):
        label = once(r"$t = \infty$" + f", {UNRESOLVED}" * bool(poor[k]))
        ax.axhline(mean[k], color=color, linestyle=":" if poor[k] else "--", lw=1, label=label)


def curve(
    times: Float[ArrayLike, " time"], values: Curve, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw a mean over realizations against time, with a band for its standard error.

    The scheme's error is drawn as bars, and the times that are not resolved as grey crosses. The
    value at infinite time is a horizontal line.

    Args:
        times: The times, shape (T,).
        values: A ``Curve`` of shape (T,), from ``Estimate.average`` or ``average=True``.
        ax: The axes to draw on; by default new ones.
        **style: Keywords of matplotlib's ``plot``.

    Returns:
        The axes.

    Examples:
        >>> chains, times = jf.random_heisenberg(0, 4, 8.0, 2), [1.0, 3.0]
        >>> mean = jf.imbalance(chains, times, scheme="exact", average=True)
        >>> jf.plot.curve(times, mean).lines[0].get_xdata().tolist()
        [1.0, 3.0]
    """
    if not isinstance(values, Curve) or np.ndim(times) != 1 or values.mean.shape != np.shape(times):
        raise ValueError(
            "values must be a Curve with one mean for each of times; pass average=True."
        )
    ax = axes_with(ax, xlabel="$t$")
    draw_curve(ax, np.asarray(times, float), values, **style)
    return with_legend(ax)


def imbalance(
    times: Float[ArrayLike, " time"],
    values: Curve | Float[ArrayLike, "*batch time"],
    ax: Axes | None = None,
    *,
    error: Float[ArrayLike, "*batch time"] | None = None,
    **style: Any,
) -> Axes:
    """Draw the mean imbalance against time, with a band for its standard error.

    The scheme's error is drawn as bars, and the times that are not resolved as grey crosses.

    Args:
        times: The times, shape (T,).
        values: The ``Curve`` from ``average=True``, or the values of single samples, (..., T).
        ax: The axes to draw on; by default new ones.
        error: For single samples, their errors from ``with_error=True``. The mean of these only
            bounds the error of the mean, and counts as resolved up to 0.02.
        **style: Keywords of matplotlib's ``plot``.

    Returns:
        The axes.

    Examples:
        >>> ax = jf.plot.imbalance([1.0, 10.0], [[1.0, 0.75], [0.5, 0.25]])
        >>> ax.lines[0].get_ydata().tolist()
        [0.75, 0.5]
    """
    ax = axes_with(ax, ylabel="imbalance")
    return curve(
        times, values if isinstance(values, Curve) else _bounded(times, values, error), ax, **style
    )


def _bounded(times: ArrayLike, values: ArrayLike, error: ArrayLike | None) -> Curve:
    if np.ndim(times) != 1 or np.shape(values)[-1:] != np.shape(times):
        raise ValueError(f"values has shape {np.shape(values)}; its last axis must match times.")
    if error is not None and np.shape(error) != np.shape(values):
        raise ValueError(
            f"error has shape {np.shape(error)}; give it that of values, {np.shape(values)}."
        )
    rows = -1, np.size(times)
    mean, spread, samples, _ = disorder_average(np.reshape(values, rows), True, 0)
    bars: Any = np.nan * mean if error is None else average_over(np.reshape(error, rows), 0).mean
    return Curve(mean, spread, bars, bars <= RESOLVED, samples)
