"""Plots, with the extra ``plot``. Each function takes axes, or makes them, and returns them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxflow.geometry.graph import Graph, Shape, lattice_of
from jaxflow.geometry.positions import positions_of
from jaxflow.observables.lbits.decay import CouplingDecay, marked_decay
from jaxflow.observables.lbits.profiles import LBits
from jaxflow.observables.statistics.averages import average_over, disorder_average
from jaxflow.observables.statistics.curves import Curve
from jaxflow.observables.statistics.estimate import RESOLVED
from jaxflow.results.matrix_results import BandResult, IterationResult, MatrixResult
from jaxflow.results.model_results import FlowResult
from jaxflow.results.rotation_result import RotationResult
from jaxflow.solver.evaluations import UNCOUNTED
from jaxflow.support.arguments import choice, integer
from jaxflow.support.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "coupling_decay",
    "curve",
    "i2_off",
    "imbalance",
    "lattice",
    "lbit_profile",
    "levels",
    "site_map",
]

pyplot = require("matplotlib.pyplot", "plot")
_MOST_LINES = 200
_INVISIBLE = 1e-9
_UNRESOLVED = "not resolved"


def _axes(ax: "Axes | None", **labels: str) -> "Axes":
    axes = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    axes.set(**labels)
    return axes


def _trajectory(result: Any) -> Any:
    if not isinstance(result, FlowResult | MatrixResult | BandResult) or result.trajectory is None:
        raise ValueError("result has no trajectory; flow with save_at=numpy.geomspace(...).")
    return result.trajectory


def _with_legend(ax: "Axes") -> "Axes":
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False)
    return ax


def _course(result: Any, by_evaluations: bool) -> tuple[np.ndarray, np.ndarray, dict[str, str]]:
    """How far a flow or an iteration has come, its I2_off there, and the labels of that axis."""
    if isinstance(result, IterationResult | RotationResult):
        values = np.asarray(result.history)[..., : np.max(result.steps) + 1]
        steps = np.broadcast_to(np.arange(values.shape[-1]), values.shape)
        if not by_evaluations:
            return steps, values, {"xlabel": "step"}
        each_step = np.max(result.evaluations) // max(np.max(result.steps), 1)
        return each_step * steps, values, {"xlabel": "evaluations"}
    path = _trajectory(result)
    if not by_evaluations:
        return np.asarray(path.l), np.asarray(path.i2_off), {"xlabel": "$l$", "xscale": "log"}
    if np.any(np.asarray(path.evaluations) == UNCOUNTED):
        raise ValueError(
            "result has no count of its evaluations, as from an implicit solver of diffrax or an "
            "older file; flow again with a built-in solver, or draw against='l'."
        )
    labels = {"xlabel": "evaluations", "xscale": "log"}
    return np.asarray(path.evaluations), np.asarray(path.i2_off), labels


def i2_off(result: Any, ax: "Axes | None" = None, *, against: str = "l", **style: Any) -> "Axes":
    """Draw how the squared off-diagonal norm I2_off falls. Failed realizations are dashed.

    Args:
        result: A flow that used ``save_at``, or an iteration. At most 200 realizations are drawn.
        ax: The axes to draw on; by default new ones.
        against: ``"l"``, which for an iteration is the step, or ``"evaluations"``. Only those can
            compare two generators, because l has other units for each.
        **style: Keywords of matplotlib's ``plot``.

    Returns:
        The axes.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), save_at=[0.01, 0.1, 1.0])
        >>> jf.plot.i2_off(result).lines[0].get_xdata().tolist()
        [0.01, 0.1, 1.0]
    """
    ls, values, x = _course(result, choice("against", against, {"l": False, "evaluations": True}))
    ax = _axes(ax, ylabel=r"$I_2^\mathrm{off}$", yscale="log", **x)
    rows = (np.reshape(x, (-1, ls.shape[-1]))[:_MOST_LINES] for x in (ls, values))
    for l, row, converged in zip(*rows, np.ravel(result.converged), strict=False):
        (line,) = ax.plot(l, row, "-" if converged else "--", **style)
        style = style | {"color": line.get_color(), "label": None}
    return _with_legend(ax)


def levels(result: Any, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Draw the diagonal of H(l) against the flow parameter l, thinned to at most 200 levels.

    Args:
        result: One realization of a flow that used ``save_at``.
        ax: The axes to draw on; by default new ones.
        **style: Keywords of matplotlib's ``plot``.

    Returns:
        The axes.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), save_at=[0.01, 0.1, 1.0])
        >>> len(jf.plot.levels(result).lines)
        16
    """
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
    """Grey crosses at these points, with one entry in the legend however often it is called."""
    if len(x):
        label = None if _UNRESOLVED in ax.get_legend_handles_labels()[1] else _UNRESOLVED
        ax.plot(x, y, "x", color="0.65", label=label)


def _names_of_point(dataset: Any, point: tuple[int, ...]) -> list[str]:
    """Such as "N = 12" and "W = 8", for each axis of a sweep along which ``point`` is an index."""
    axes = [axis for axis in dataset.resolved.dims if axis != "distance"] if point else []
    letters = {"sites": "N", "disorder": "W"}
    values = (dataset[axis].values[k] for axis, k in zip(axes, point, strict=True))
    return [f"{letters.get(axis, axis)} = {x}" for axis, x in zip(axes, values, strict=True)]


def _draw_decay(
    ax: "Axes",
    decay: CouplingDecay,
    point: tuple[int, ...],
    names: list[str],
    style: dict[str, Any],
) -> None:
    """The typical and the mean coupling at one ``point`` of a sweep, in one colour."""
    good = np.asarray(decay.resolved)[point]
    for name, average, form in ("typical", decay.typical, "o-"), ("mean", decay.mean, "s--"):
        y, error = (np.asarray(field)[point] for field in average[:2])
        label = ", ".join([*names, name])
        bars = ax.errorbar(
            decay.distance[good], y[good], error[good], fmt=form, label=label, **style
        )
        style = style | {"color": bars[0].get_color(), "markerfacecolor": "none"}
    for average in decay.typical, decay.mean:
        y = np.asarray(average.mean)[point]
        poor = ~good & ~np.isnan(y)
        mark_unresolved(ax, decay.distance[poor], y[poor])


def coupling_decay(
    result: Any, ax: "Axes | None" = None, order: int | None = 2, label: str = "", **style: Any
) -> "Axes":
    """Draw the typical and the mean l-bit coupling against distance, with standard errors.

    Distances that the scheme does not resolve are drawn as grey crosses.

    Args:
        result: The flow of all sectors of a model, or of a batch. Or a sweep from ``open_sweep``,
            of which each size and disorder gets its own curves.
        ax: The axes to draw on; by default new ones.
        order: The number of Z in the products, or None for any.
        label: What the legend calls this result.
        **style: Keywords of matplotlib's ``errorbar``.

    Returns:
        The axes.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> jf.plot.coupling_decay(result).get_legend_handles_labels()[1]
        ['typical', 'mean']
    """
    decay = marked_decay(result, order)[0]
    ax = _axes(ax, xlabel="distance", ylabel="l-bit coupling $|J|$", yscale="log")
    for point in np.ndindex(np.shape(decay.resolved)[:-1]):
        names = [label] * bool(label) + _names_of_point(result, point)
        _draw_decay(ax, decay, point, names, style)
    ax.locator_params("x", integer=True)
    return _with_legend(ax)


def lbit_profile(
    lbits: LBits, ax: "Axes | None" = None, site: int | None = None, **style: Any
) -> "Axes":
    """Draw the weight of one l-bit on each site. A batch gives its median.

    Args:
        lbits: What ``jaxflow.lbits`` returned.
        ax: The axes to draw on; by default new ones.
        site: The site of the l-bit; by default the middle one.
        **style: Keywords of matplotlib's ``plot``.

    Returns:
        The axes.

    Examples:
        >>> lbits = jf.lbits(jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact()))
        >>> int(jf.plot.lbit_profile(lbits, site=1).lines[0].get_ydata().argmax())
        1
    """
    n_sites = lbits.overlap.shape[-1]
    site = n_sites // 2 if site is None else integer("site", site, 0, n_sites - 1)
    weights = np.nanmedian(np.reshape(lbits.weight_by_site[..., site, :], (-1, n_sites)), 0)
    ax = _axes(ax, xlabel="site", ylabel=rf"weight of $\tau_{{{site}}}$", yscale="log")
    style = {"marker": "o"} | style
    ax.plot(np.flatnonzero(weights > 0), weights[weights > 0], **style)
    ax.locator_params("x", integer=True)
    return _with_legend(ax)


def _scale_times(ax: "Axes", times: Float[np.ndarray, " time"]) -> None:
    """Logarithmic, with a linear start if a wide range includes 0."""
    positive = times[times > 0]
    if positive.size == times.size:
        ax.set_xscale("log")
    elif positive.size and times.min() == 0 and positive.max() >= 100 * positive.min():
        ax.set_xscale("symlog", linthresh=positive.min(), linscale=0.5)


def draw_curve(ax: "Axes", times: Float[np.ndarray, " time"], curve: Curve, **style: Any) -> None:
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
        label = once(r"$t = \infty$" + f", {_UNRESOLVED}" * bool(poor[k]))
        ax.axhline(mean[k], color=color, linestyle=":" if poor[k] else "--", lw=1, label=label)


def curve(
    times: Float[ArrayLike, " time"], values: Curve, ax: "Axes | None" = None, **style: Any
) -> "Axes":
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
    ax = _axes(ax, xlabel="$t$")
    draw_curve(ax, np.asarray(times, float), values, **style)
    return _with_legend(ax)


def imbalance(
    times: Float[ArrayLike, " time"],
    values: Curve | Float[ArrayLike, "*batch time"],
    ax: "Axes | None" = None,
    *,
    error: Float[ArrayLike, "*batch time"] | None = None,
    **style: Any,
) -> "Axes":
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
    ax = _axes(ax, ylabel="imbalance")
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
    bars: Any = np.nan * mean if error is None else _mean_of_finite(np.reshape(error, rows))
    return Curve(mean, spread, bars, bars <= RESOLVED, samples)


def _mean_of_finite(values: Float[np.ndarray, "sample ..."]) -> Float[np.ndarray, "..."]:
    return np.asarray(average_over(np.asarray(values, float), 0).mean)


def _colours(values: Float[np.ndarray, "..."], style: dict[str, Any]) -> dict[str, Any]:
    """White is zero if the values have both signs."""
    finite = values[np.isfinite(values)]
    if {"norm", "vmin", "vmax"} & set(style) or not finite.min(initial=0) < 0 < finite.max(
        initial=0
    ):
        return style
    top = np.abs(finite).max()
    return {"cmap": "RdBu_r", "vmin": -top, "vmax": top} | style


def site_map(
    times: Float[ArrayLike, " time"],
    values: Float[ArrayLike, "*batch time site"],
    ax: "Axes | None" = None,
    label: str = "",
    **style: Any,
) -> "Axes":
    """Draw a quantity such as the magnetization in colour, by site and time.

    Each time has a column of the same width, so that 0 and ``inf`` have their places.

    Args:
        times: The times, shape (T,).
        values: The numbers, shape (..., T, N). A batch gives its mean.
        ax: The axes to draw on; by default new ones.
        label: The name of the colour bar.
        **style: Keywords of matplotlib's ``imshow``.

    Returns:
        The axes.

    Examples:
        >>> ax = jf.plot.site_map([0, np.inf], [[1, -1, 1, -1], [0.8, -0.6, 0.7, -0.9]])
        >>> ax.images[0].get_array().shape
        (4, 2)
    """
    if np.ndim(times) != 1 or np.shape(values)[-2:-1] != np.shape(times):
        raise ValueError(
            f"values has shape {np.shape(values)} and times {np.shape(times)}; pass a list of "
            "times, and values of shape (..., times, sites)."
        )
    order = np.argsort(times)
    shown = _mean_of_finite(np.reshape(values, (-1, *np.shape(values)[-2:])))[order].T
    ax = _axes(ax, xlabel="$t$", ylabel="site")
    layout: dict[str, Any] = {"aspect": "auto", "origin": "lower", "interpolation": "nearest"}
    ax.figure.colorbar(ax.imshow(shown, **layout | _colours(shown, style)), ax=ax, label=label)
    ticks = np.unique(np.linspace(0, len(order) - 1, 6).round().astype(int))
    names = [r"$\infty$" if np.isinf(t) else f"{t:.3g}" for t in np.asarray(times)[order[ticks]]]
    ax.set_xticks(ticks, names)
    ax.locator_params("y", integer=True)
    return ax


def _on_graph(ax: "Axes", graph: Graph, values: Float[np.ndarray, " site"], **style: Any) -> Any:
    """Draws each bond as a line and each site as a disc, and returns the discs."""
    points = positions_of(graph)
    ends = points[np.array(graph.bonds, int).reshape(-1, 2)]
    ax.plot(*ends.T, color="0.6", linewidth=1, zorder=0)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.06)
    ax.set_axis_off()
    area = min(400, 15_000 / graph.n_sites)
    discs: dict[str, Any] = {"s": area, "edgecolors": "0.3", "linewidths": 0.5}
    return ax.scatter(points[:, 0], points[:, 1], c=values, plotnonfinite=True, **discs | style)


def lattice(
    values: Float[ArrayLike, "*batch site"],
    shape: Shape,
    ax: "Axes | None" = None,
    label: str = "",
    **style: Any,
) -> "Axes":
    """Draw a number for each site in colour, on a lattice or on any graph.

    Args:
        values: The numbers, shape (..., N). A batch gives its mean.
        shape: N, or two sides, whose sites go row by row from the top left. Or a graph, which is
            drawn at its ``positions``, or else so that its distances are roughly kept.
        ax: The axes to draw on; by default new ones.
        label: The name of the colour bar.
        **style: Keywords of matplotlib's ``imshow``, or for a graph of ``scatter``.

    Returns:
        The axes.

    Examples:
        >>> eagle = jf.heavy_hex(6, 3)
        >>> ax = jf.plot.lattice(eagle.checkerboard(), eagle, label="Z")
        >>> len(ax.lines)
        144
    """
    sites = lattice_of(shape)
    if len(sites.shape) > 2:
        raise ValueError(f"shape is {shape}; plot one layer at a time, with at most two axes.")
    if np.shape(values)[-1:] != (sites.n_sites,):
        raise ValueError(
            f"values has shape {np.shape(values)}; its last axis must be the {sites.n_sites} sites "
            f"of the shape {shape}."
        )
    shown = _mean_of_finite(np.reshape(values, (-1, sites.n_sites)))
    style = _colours(shown, style)
    if isinstance(sites, Graph):
        ax = _axes(ax)
        image = _on_graph(ax, sites, shown, **style)
    else:
        ax = _axes(ax, xlabel="column", ylabel="row")
        image = ax.imshow(shown.reshape(-1, sites.shape[-1]), **style)
        ax.locator_params(integer=True, min_n_ticks=1)
    ax.figure.colorbar(image, ax=ax, label=label)
    return ax
