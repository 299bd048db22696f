"""The figure of ``jaxflow show --plot`` for a sweep. Importing it needs matplotlib."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import DataArray, Dataset

from jaxflow.cli.figures import Panel, of_panels
from jaxflow.cli.report import exit_status, time_cell
from jaxflow.cli.sweep_means import means_in_time
from jaxflow.observables.statistics.averages import average_over
from jaxflow.plot.axes import mark_unresolved
from jaxflow.plot.curves import draw_curve
from jaxflow.sweeps.means import curve_in


def _lines(data: Dataset | DataArray, along: str) -> Iterator[tuple[dict, dict[str, Any]]]:
    """The place in the grid and the style of each line of a panel that runs ``along`` one axis."""
    axes = [axis for axis in ("sites", "disorder") if axis != along]
    for k, place in enumerate(itertools.product(*(data[axis].values for axis in axes))):
        words = (x if isinstance(x, str) else f"{x:g}" for x in place)
        label = ", ".join(f"{letter} = {word}" for letter, word in zip("NW", words, strict=False))
        style = {"marker": "o", "markersize": 4, "color": f"C{k}", "label": label}
        yield dict(zip(axes, place, strict=True)), style


def _label(ax: Axes, along: str, ylabel: str) -> None:
    ax.set(xlabel={"disorder": "$W$", "time": "$t$"}.get(along, along), ylabel=ylabel)
    if along == "distance":
        ax.locator_params("x", integer=True)
        ax.set_yscale("log")
    if along == "disorder" and ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False, fontsize="small")


def _of_samples(
    values: DataArray,
    label: str,
    ax: Axes,
    are_logarithms: bool = False,
    resolved: DataArray | None = None,
) -> None:
    """The mean over realizations, against the distance if it has one, or else the disorder."""
    along = "distance" if "distance" in values.dims else "disorder"
    x = values[along].values
    for place, style in _lines(values, along):
        samples = values.sel(place).transpose("realization", along).values
        mean, error, count, _ = map(np.asarray, average_over(samples, 0))
        if are_logarithms:
            mean, error = np.exp(mean), np.exp(mean) * error
        good = count > 0 if resolved is None else resolved.sel(place).values
        if count.any():
            ax.errorbar(x[good], mean[good], error[good], **style)
        poor = ~good & (count > 0)
        mark_unresolved(ax, x[poor], mean[poor])
    ax.set_yscale("log" if are_logarithms else "linear")
    _label(ax, along, label)


def _of_means(means: Dataset, variable: str, along: str, label: str, ax: Axes) -> None:
    """A mean of the dynamics with both of its errors, against the time or the disorder."""
    for place, style in _lines(means, along):
        curve = curve_in(means.sel(place), variable)
        if curve.samples.any():
            draw_curve(ax, means[along].values, curve, **style)
    if along == "disorder":
        ax.set_xscale("linear")
    _label(ax, along, label)


def _dynamics(dataset: Dataset) -> Iterator[Panel]:
    """Each observable against the time, and at its latest time against the disorder."""
    for label, variable, means in means_in_time(dataset):
        has_value = means[f"{variable}_mean"].notnull().any(("sites", "disorder")).values
        times = np.where(has_value, means.time, -np.inf)
        latest = means.isel(time=np.argmax(times))
        when = f"at t = {time_cell(float(latest.time))}"
        has_disorders = dataset.sizes["disorder"] > 1
        if np.isfinite(times).sum() > 1 or not has_disorders:
            yield functools.partial(_of_means, means, variable, "time", label)
        if has_disorders:
            yield functools.partial(_of_means, latest, variable, "disorder", f"{label}\n{when}")
        if variable == "correlation_size":
            last = dataset.isel(time=np.argmax(times))
            sizes, resolved = last.correlation_size, last.correlation_size_resolved
            yield functools.partial(_of_samples, sizes, f"{variable}\n{when}", resolved=resolved)


def _statics(dataset: Dataset) -> Iterator[Panel]:
    """The quantities that do not depend on time."""

    def panel(values: DataArray, label: str, **options: Any) -> Panel:
        return functools.partial(_of_samples, values, label, **options)

    if "coupling_log" in dataset:
        label = "typical l-bit coupling"
        yield panel(dataset.coupling_log, label, are_logarithms=True, resolved=dataset.resolved)
    if "gap_ratio" in dataset:
        yield panel(dataset.gap_ratio, "gap ratio")
    if "spectrum_error" in dataset:
        logarithms = np.log(dataset.spectrum_error.clip(min=1e-17))
        yield panel(logarithms, "typical spectrum error", are_logarithms=True)
    if "lbit_overlap" in dataset:
        yield panel(dataset.lbit_overlap.mean("site"), "l-bit overlap")
    if "eigenstate_entanglement" in dataset:
        yield panel(dataset.eigenstate_entanglement.mean("label"), "entanglement of eigenstates")


def _panels(dataset: Dataset) -> list[Panel]:
    """The disorder average of each stored quantity, and the share that converged if any failed."""
    panels = [*_statics(dataset), *_dynamics(dataset)]
    ended = dataset.status.values[dataset.computed.values]
    if exit_status(ended, dataset.attrs.get("off_tol")) or not panels:
        converged = dataset.converged.where(dataset.computed)
        panels.append(functools.partial(_of_samples, converged, "share converged"))
    return panels


def _title(dataset: Dataset) -> str:
    potential = f", {dataset.fields} potential" if "fields" in dataset.attrs else ""
    return f"{dataset.attrs.get('model', 'xxz')}{potential}, {dataset.generator}, {dataset.scheme}"


def of_sweeps(datasets: dict[str, Dataset]) -> Figure:
    """The panels of several sweeps, with the first of each side by side, and then the second."""

    def draw(panel: Panel, title: str, ax: Axes) -> None:
        panel(ax)
        ax.set_title(title, fontsize="small")
        if ax.get_legend_handles_labels()[1]:
            ax.legend(frameon=False, fontsize="small")

    each = [
        [functools.partial(draw, panel, f"{name}\n{_title(dataset)}") for panel in _panels(dataset)]
        for name, dataset in datasets.items()
    ]
    return of_panels([panel for row in itertools.zip_longest(*each) for panel in row if panel], "")


def of_sweep(dataset: Dataset) -> Figure:
    """The panels of one sweep, with one legend."""
    panels = _panels(dataset)
    figure = of_panels(panels, _title(dataset))
    # The panels with a curve for each N and W use the same colours, and so share a legend.
    keys = [ax.get_legend_handles_labels() for ax in figure.axes if not ax.get_legend()]
    if shared := {label: mark for key in keys for mark, label in zip(*key, strict=True)}:
        labels = sorted(shared, key=lambda label: not label.startswith("N ="))
        style = {"ncols": min(len(panels) + 1, 4), "frameon": False, "fontsize": "small"}
        figure.legend([shared[x] for x in labels], labels, loc="outside lower center", **style)
    return figure
