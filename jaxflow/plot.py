"""Plots, with the extra ``plot``. Each function takes axes, or makes them, and returns them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxflow.observables.averages import disorder_average
from jaxflow.observables.couplings import marked_decay
from jaxflow.observables.lbits import LBits
from jaxflow.support.arguments import integer
from jaxflow.support.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["coupling_decay", "i2_off", "imbalance", "lbit_profile", "levels"]

pyplot = require("matplotlib.pyplot", "plot")
_MOST_LINES = 200
_UNRESOLVED = "not resolved"


def _axes(ax: "Axes | None", **labels: str) -> "Axes":
    axes = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    axes.set(**labels)
    return axes


def _trajectory(result: Any) -> Any:
    if getattr(result, "trajectory", None) is None:
        raise ValueError("result has no trajectory; flow with save_at=numpy.geomspace(...).")
    return result.trajectory


def _with_legend(ax: "Axes") -> "Axes":
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False)
    return ax


def i2_off(result: Any, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """I2_off along a flow that used ``save_at``, or along an iteration; failures are dashed."""
    if hasattr(result, "history"):
        values = np.asarray(result.history)[..., : np.max(result.steps) + 1]
        ls, x = np.broadcast_to(np.arange(values.shape[-1]), values.shape), {"xlabel": "step"}
    else:
        path = _trajectory(result)
        ls, values, x = (
            np.asarray(path.l),
            np.asarray(path.i2_off),
            {"xlabel": "$l$", "xscale": "log"},
        )
    ax = _axes(ax, ylabel=r"$I_2^\mathrm{off}$", yscale="log", **x)
    rows = (np.reshape(x, (-1, ls.shape[-1]))[:_MOST_LINES] for x in (ls, values))
    for l, row, converged in zip(*rows, np.ravel(result.converged), strict=False):
        (line,) = ax.plot(l, row, "-" if converged else "--", **style)
        style = style | {"color": line.get_color(), "label": None}
    return _with_legend(ax)


def levels(result: Any, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """The diagonal of one realization along its flow, thinned to at most 200 levels."""
    path = _trajectory(result)
    if np.ndim(path.l) > 1:
        raise ValueError("result is a batch; plot one realization, result[k].")
    energies = np.asarray(path.energies)
    ax = _axes(ax, xlabel="$l$", ylabel="$E$", xscale="log")
    thinned = energies[:, :: -(-energies.shape[1] // _MOST_LINES)]
    style = {"color": "C0", "linewidth": 0.6, **style}
    ax.plot(path.l, thinned, **style)
    return ax


def mark_unresolved(ax: "Axes", x: Any, y: Any) -> None:
    if len(x):
        label = None if _UNRESOLVED in ax.get_legend_handles_labels()[1] else _UNRESOLVED
        ax.plot(x, y, "x", color="0.65", label=label)


def coupling_decay(
    result: Any, ax: "Axes | None" = None, order: int | None = 2, label: str = "", **style: Any
) -> "Axes":
    """The typical and the mean l-bit coupling against distance, with standard errors.

    Distances that the scheme does not resolve are drawn as grey crosses.
    """
    decay = marked_decay(result, order)[0]
    good = np.asarray(decay.resolved)
    ax = _axes(ax, xlabel="distance", ylabel="l-bit coupling $|J|$", yscale="log")
    for name, average, form in ("typical", decay.typical, "o-"), ("mean", decay.mean, "s--"):
        x, y, error = (np.asarray(v)[good] for v in (decay.distance, average.mean, average.error))
        bars = ax.errorbar(
            x, y, error, fmt=form, label=f"{label}, {name}" if label else name, **style
        )
        style = style | {"color": bars[0].get_color(), "markerfacecolor": "none"}
    for average in decay.typical, decay.mean:
        mark_unresolved(ax, decay.distance[~good], np.asarray(average.mean)[~good])
    ax.locator_params("x", integer=True)
    return _with_legend(ax)


def lbit_profile(
    lbits: LBits, ax: "Axes | None" = None, site: int | None = None, **style: Any
) -> "Axes":
    """The weight of one l-bit on each site, by default the middle one; a batch's median."""
    n_sites = lbits.overlap.shape[-1]
    site = n_sites // 2 if site is None else integer("site", site, 0, n_sites - 1)
    weights = np.nanmedian(np.reshape(lbits.weight_by_site[..., site, :], (-1, n_sites)), 0)
    ax = _axes(ax, xlabel="site", ylabel=rf"weight of $\tau_{{{site}}}$", yscale="log")
    ax.plot(np.flatnonzero(weights > 0), weights[weights > 0], **{"marker": "o"} | style)
    ax.locator_params("x", integer=True)
    return _with_legend(ax)


def imbalance(times: Any, values: Any, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """The mean of ``values`` (..., times) from ``jaxflow.imbalance``, with its standard error."""
    if np.shape(values)[-1:] != np.shape(times):
        raise ValueError(f"values has shape {np.shape(values)}; its last axis must match times.")
    mean, error, *_ = disorder_average(np.reshape(values, (-1, len(times))), True, 0)
    ax = _axes(ax, xlabel="$t$", ylabel="imbalance", xscale="log" if min(times) > 0 else "linear")
    (line,) = ax.plot(times, mean, **style)
    ax.fill_between(times, mean - error, mean + error, color=line.get_color(), alpha=0.2, lw=0)
    return _with_legend(ax)
