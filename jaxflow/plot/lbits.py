"""The l-bits of a flow: the decay of their couplings, and their profiles."""

from typing import Any

import numpy as np

from jaxflow.observables.lbits.decay import CouplingDecay, marked_decay
from jaxflow.observables.lbits.profiles import LBits
from jaxflow.plot.axes import Axes, axes_with, mark_unresolved, with_legend
from jaxflow.support.arguments import integer


def _names_of_point(dataset: Any, point: tuple[int, ...]) -> list[str]:
    """The names of a ``point`` along each axis of a sweep, such as "N = 12" and "W = 8"."""
    axes = [axis for axis in dataset.resolved.dims if axis != "distance"] if point else []
    letters = {"sites": "N", "disorder": "W"}
    values = (dataset[axis].values[k] for axis, k in zip(axes, point, strict=True))
    return [f"{letters.get(axis, axis)} = {x}" for axis, x in zip(axes, values, strict=True)]


def _draw_decay(
    ax: Axes,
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
    result: Any, ax: Axes | None = None, order: int | None = 2, label: str = "", **style: Any
) -> Axes:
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
    ax = axes_with(ax, xlabel="distance", ylabel="l-bit coupling $|J|$", yscale="log")
    for point in np.ndindex(np.shape(decay.resolved)[:-1]):
        names = [label] * bool(label) + _names_of_point(result, point)
        _draw_decay(ax, decay, point, names, style)
    ax.locator_params("x", integer=True)
    return with_legend(ax)


def lbit_profile(
    lbits: LBits, ax: Axes | None = None, site: int | None = None, **style: Any
) -> Axes:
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
    ax = axes_with(ax, xlabel="site", ylabel=rf"weight of $\tau_{{{site}}}$", yscale="log")
    style = {"marker": "o"} | style
    ax.plot(np.flatnonzero(weights > 0), weights[weights > 0], **style)
    ax.locator_params("x", integer=True)
    return with_legend(ax)
