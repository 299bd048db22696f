"""The figure of ``jaxflow show --plot`` for a sweep."""

import importlib
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxflow.cli.figures import of_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import DataArray, Dataset


class _Curves(NamedTuple):
    """A panel of a sweep: the mean over realizations, with a curve for each other coordinate."""

    values: "DataArray"
    along: str
    label: str
    logarithm: bool = False
    resolved: "DataArray | None" = None
    error: "DataArray | None" = None

    def _draw_one(self, ax: "Axes", where: dict[str, object], colour: str) -> None:
        plot, samples = importlib.import_module("jaxflow.plot"), self.values.sel(where)
        if not (count := samples.count("realization")).any():
            return
        average = samples.sum("realization") / count.where(count > 0)
        squares = ((samples - average) ** 2).sum("realization")
        x, mean = samples[self.along].values, average.values
        spread = np.sqrt((squares / (count * (count - 1)).where(count > 1)).values)
        if self.logarithm:
            mean, spread = np.exp(mean), np.exp(mean) * spread
        words = (x if isinstance(x, str) else f"{x:g}" for x in where.values())
        style: dict = {"marker": "o", "markersize": 4, "color": colour}
        style["label"] = ", ".join(f"{x} = {word}" for x, word in zip("NW", words, strict=False))
        if self.along == "time":
            error = None if self.error is None else self.error.sel(where).mean("realization").values
            plot.against_time(ax, x, mean, spread, error, **style)
            return
        good = np.isfinite(mean) if self.resolved is None else self.resolved.sel(where).values
        ax.errorbar(x[good], mean[good], spread[good], **style)
        poor = ~good & np.isfinite(mean)
        plot.mark_unresolved(ax, x[poor], mean[poor])

    def __call__(self, ax: "Axes") -> None:
        others = [str(dim) for dim in self.values.dims if dim not in (self.along, "realization")]
        for k, key in enumerate(itertools.product(*(self.values[dim].values for dim in others))):
            self._draw_one(ax, dict(zip(others, key, strict=True)), f"C{k}")
        ax.set_xlabel({"disorder": "$W$", "time": "$t$"}.get(self.along, self.along))
        ax.set(ylabel=self.label, yscale="log" if self.logarithm else "linear")
        if self.along == "distance":
            ax.locator_params("x", integer=True)
        if self.along == "disorder" and ax.get_legend_handles_labels()[1]:
            ax.legend(frameon=False, fontsize="small")


def _dynamics(dataset: "Dataset") -> Iterator[_Curves]:
    for name in "imbalance", "autocorrelation", "entanglement":
        if name in dataset:
            both = dataset[[x for x in (name, f"{name}_error") if x in dataset]]
            both = both.mean("site") if "site" in both.dims else both
            yield _Curves(both[name], "time", name, error=both.get(f"{name}_error"))
    if "correlation" in dataset:
        last = dataset.isel(time=int(np.argmax(dataset.time.values)))
        sizes, resolved = last.correlation_size, None
        if "correlation_error" in last:
            resolved = last.correlation_error.mean("realization") < sizes.mean("realization") / 2
        label = f"typical |correlation| at t = {float(last.time):g}"
        yield _Curves(np.log(sizes.clip(min=1e-17)), "distance", label, True, resolved)


def of_sweep(dataset: "Dataset") -> "Figure":
    """The share that converged, and the disorder average of each stored quantity."""
    panels = [_Curves(dataset.converged.where(dataset.computed), "disorder", "share converged")]
    if "coupling_log" in dataset:
        label = "typical l-bit coupling"
        panels.append(_Curves(dataset.coupling_log, "distance", label, True, dataset.resolved))
    if "gap_ratio" in dataset:
        panels.append(_Curves(dataset.gap_ratio, "disorder", "gap ratio"))
    if "spectrum_error" in dataset:
        logarithm = np.log(dataset.spectrum_error.clip(min=1e-17))
        panels.append(_Curves(logarithm, "disorder", "typical spectrum error", True))
    if "lbit_overlap" in dataset:
        panels.append(_Curves(dataset.lbit_overlap.mean("site"), "disorder", "l-bit overlap"))
    title = f"{dataset.attrs.get('model', 'xxz')}, {dataset.generator}, {dataset.scheme}"
    figure = of_panels([*panels, *_dynamics(dataset)], title)
    # The panels with a curve for each N and W use the same colours, and so share a legend.
    keys = [ax.get_legend_handles_labels() for ax in figure.axes if not ax.get_legend()]
    if shared := {label: mark for key in keys for mark, label in zip(*key, strict=True)}:
        labels = sorted(shared, key=lambda label: not label.startswith("N ="))
        style = {"ncols": 4, "frameon": False, "fontsize": "small"}
        figure.legend([shared[x] for x in labels], labels, loc="outside lower center", **style)
    return figure
