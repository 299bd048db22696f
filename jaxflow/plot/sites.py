"""A number for each site or bond, in colour: against time, or on the lattice."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from jaxflow.geometry.graph import Graph, Shape, lattice_of
from jaxflow.geometry.positions import positions_of
from jaxflow.models.term_lists import check_rows
from jaxflow.observables.statistics.averages import average_over
from jaxflow.plot.axes import UNRESOLVED, Axes, axes_with
from jaxflow.support.extras import require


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
    ax: Axes | None = None,
    label: str = "",
    **style: Any,
) -> Axes:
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
    ax = axes_with(ax, xlabel="$t$", ylabel="site")
    layout: dict[str, Any] = {"aspect": "auto", "origin": "lower", "interpolation": "nearest"}
    ax.figure.colorbar(ax.imshow(shown, **layout | _colours(shown, style)), ax=ax, label=label)
    ticks = np.unique(np.linspace(0, len(order) - 1, 6).round().astype(int))
    names = [r"$\infty$" if np.isinf(t) else f"{t:.3g}" for t in np.asarray(times)[order[ticks]]]
    ax.set_xticks(ticks, names)
    ax.locator_params("y", integer=True)
    return ax


def _on_graph(
    ax: Axes, graph: Graph, values: Float[np.ndarray, " site"] | None, **style: Any
) -> Any:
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
    ax: Axes | None = None,
    label: str = "",
    **style: Any,
) -> Axes:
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
        ax = axes_with(ax)
        image = _on_graph(ax, sites, shown, **style)
    else:
        ax = axes_with(ax, xlabel="column", ylabel="row")
        image = ax.imshow(shown.reshape(-1, sites.shape[-1]), **style)
        ax.locator_params(integer=True, min_n_ticks=1)
    ax.figure.colorbar(image, ax=ax, label=label)
    return ax


def bonds(
    values: Float[ArrayLike, " bond"],
    pairs: Int[ArrayLike, "bond 2"],
    shape: Shape,
    ax: Axes | None = None,
    label: str = "",
    **style: Any,
) -> Axes:
    """Draw a number for each bond in colour, such as the ZZ of a chip.

    Args:
        values: The numbers, shape (bonds,). A NaN is drawn as a red dotted line, for a value that
            is not resolved.
        pairs: The two sites of each bond, shape (bonds, 2).
        shape: A graph, or N, or the sides of a lattice, which is then drawn as a graph.
        ax: The axes to draw on; by default new ones.
        label: The name of the colour bar.
        **style: Keywords of matplotlib's ``LineCollection``, such as ``norm="log"``.

    Returns:
        The axes.

    Examples:
        >>> ax = jf.plot.bonds([38.0, np.nan], [(0, 1), (1, 2)], 3, label="ZZ (kHz)")
        >>> ax.get_legend().texts[0].get_text()
        'not resolved'
    """
    sites = lattice_of(shape)
    graph = sites if isinstance(sites, Graph) else Graph(sites.bonds, sites.n_sites)
    rows = np.array(check_rows("pairs", "+-", pairs, graph.n_sites), int).reshape(-1, 2)
    shown = np.asarray(values, float)
    if shown.shape != (len(rows),):
        raise ValueError(f"values has shape {shown.shape}; pass one for each of {len(rows)} pairs.")
    ax = axes_with(ax)
    _on_graph(ax, graph, None, s=8, color="0.3", zorder=3)
    ends, is_known = positions_of(graph)[rows], np.isfinite(shown)
    lines = require("matplotlib.collections", "plot").LineCollection
    coloured = lines(ends[is_known], array=shown[is_known], **{"lw": 4} | _colours(shown, style))
    ax.figure.colorbar(ax.add_collection(coloured), ax=ax, label=label)
    if not is_known.all():
        ax.add_collection(lines(ends[~is_known], color="red", lw=3, ls=":", label=UNRESOLVED))
        ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0))
    return ax
