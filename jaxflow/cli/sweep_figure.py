"""The figure of ``jaxflow show --plot`` for a sweep."""

import functools
import importlib
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxflow.cli.figures import of_panels
from jaxflow.observables.local.base import OBSERVABLES
from jaxflow.sweeps.means import curve_in, with_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import DataArray, Dataset


def _style(where: dict[str, object], colour: str) -> dict[str, Any]:
    words = (x if isinstance(x, str) else f"{x:g}" for x in where.values())
    label = ", ".join(f"{x} = {word}" for x, word in zip("NW", words, strict=False))
    return {"marker": "o", "markersize": 4, "color": colour, "label": label}


class _Curves(NamedTuple):
    """A panel of a sweep: the mean over realizations, with a curve for each other coordinate."""

    values: "DataArray"
    along: str
    label: str
    logarithm: bool = False
    resolved: "DataArray | None" = None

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
        style = _style(where, colour)
        good = np.isfinite(mean) if self.resolved is None else self.resolved.sel(where).values
        ax.errorbar(x[good], mean[good], spread[good], **style)
        poor = ~good & np.isfinite(mean)
        plot.mark_unresolved(ax, x[poor], mean[poor])

    def __call__(self, ax: "Axes") -> None:
        others = [str(dim) for dim in self.values.dims if dim not in (self.along, "realization")]
        for k, key in enumerate(itertools.product(*(self.values[dim].values for dim in others))):
            self._draw_one(ax, dict(zip(others, key, strict=True)), f"C{k}")
        ax.set_xlabel({"disorder": "$W$"}.get(self.along, self.along))
        ax.set(
            ylabel=self.label,
            yscale="log" if self.logarithm or self.along == "distance" else "linear",
        )
        if self.along == "distance":
            ax.locator_params("x", integer=True)
        if self.along == "disorder" and ax.get_legend_handles_labels()[1]:
            ax.legend(frameon=False, fontsize="small")


def _against_time(dataset: "Dataset", name: str, ax: "Axes") -> None:
    plot = importlib.import_module("jaxflow.plot")
    for k, (sites, disorder) in enumerate(itertools.product(dataset.sites, dataset.disorder)):
        where = {"sites": sites.item(), "disorder": disorder.item()}
        curve = curve_in(dataset.sel(where), name)
        if curve.samples.any():
            plot.against_time(ax, dataset.time.values, curve, **_style(where, f"C{k}"))
    ax.set(xlabel="$t$", ylabel=name)


def _dynamics(dataset: "Dataset") -> Iterator[Any]:
    for name, kind in OBSERVABLES.items():
        if name in dataset and "distance" not in kind.axes:
            stored = dataset[[x for x in (name, f"{name}_error", f"{name}_sums") if x in dataset]]
            means = with_means(
                stored.mean(kind.axes, keep_attrs=True) if kind.axes else stored, [name]
            )
            yield functools.partial(_against_time, means, name)
    if "otoc" in dataset:
        yield functools.partial(_against_time, dataset.sel(distance=1), "otoc")
    if "eigenstate_entanglement" in dataset:
        entropy = dataset.eigenstate_entanglement.mean("label")
        yield _Curves(entropy, "disorder", "entanglement of eigenstates")
    if "correlation" in dataset:
        last = dataset.isel(time=int(np.argmax(dataset.time.values)))
        label = f"mean |correlation| at t = {float(last.time):g}"
        yield _Curves(
            last.correlation_size, "distance", label, False, last.correlation_size_resolved
        )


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
