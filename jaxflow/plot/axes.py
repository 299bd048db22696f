"""The axes, the legend and the marks that all the plots share."""

from typing import TYPE_CHECKING, Any

from jaxflow.support.extras import require

pyplot = require("matplotlib.pyplot", "plot")
if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = pyplot.Axes

UNRESOLVED = "not resolved"


def axes_with(ax: Axes | None, **labels: str) -> Axes:
    axes = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    axes.set(**labels)
    return axes


def with_legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False)
    return ax


def mark_unresolved(ax: Axes, x: Any, y: Any) -> None:
    """Grey crosses at these points, with one entry in the legend however often it is called."""
    if len(x):
        label = None if UNRESOLVED in ax.get_legend_handles_labels()[1] else UNRESOLVED
        ax.plot(x, y, "x", color="0.65", label=label)
