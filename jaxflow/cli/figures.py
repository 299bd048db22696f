"""The figures of ``--plot``."""

import functools
import importlib
import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxflow.flows.models import flow
from jaxflow.generators import name_of
from jaxflow.results.models import FlowResult, Snapshot
from jaxflow.solver.capped import Capped
from jaxflow.storage.files import write_atomically
from jaxflow.support.errors import ConvergenceWarning
from jaxflow.support.extras import require

_LONGEST_LISTED = 1 << 20


def check_format(path: Path) -> None:
    formats = require("matplotlib.figure", "plot").Figure().canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"--plot {path} has no known image ending; use .png, .pdf or .svg.")


def write(figure: Any, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=150)
    write_atomically(path, image.getvalue(), overwrite=True)


def _figure(panels: list[Any], title: str) -> Any:
    """Each of ``panels`` draws on its own axes."""
    size = (4 * len(panels), 3.4)
    figure = require("matplotlib.figure", "plot").Figure(size, layout="constrained")
    figure.suptitle(title)
    for draw, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        draw(ax)
    return figure


def _first(result: Any, count: int) -> Any:
    """A batch of the first realizations; a single one as it is."""
    shape = result.status.shape
    chosen = np.arange(result.status.size)[:count]
    return result[np.unravel_index(chosen, shape)] if shape else result


def _with_trajectory(result: Any) -> Any:
    """The first realizations with their path, flowed again if need be; None if they cannot be."""
    first = _first(result, 4)
    if hasattr(result, "history") or result.trajectory is not None:
        return first
    if not isinstance(result, FlowResult) or name_of(result.generator) is None:
        return None
    ends = np.asarray(first.l)[np.asarray(first.converged)]
    end = float(np.median(ends) if ends.size else min(100.0, np.max(first.l))) or 1.0
    options = vars(result.settings) | {"save_at": np.geomspace(min(1e-3, end / 1e3), end, 40)}
    if isinstance(result.settings.solver, Capped):
        options["solver"] = "unitary"  # the same rotations, along the path
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # said already, and drawn dashed
        return flow(first.model, first.generator, first.scheme, first.n_up, first.l_max, **options)


def of_result(result: Any) -> Any:
    """The flow of the first realizations, the levels of the first, and the couplings of all."""
    plot, path, panels = importlib.import_module("jaxflow.plot"), _with_trajectory(result), []
    is_chain = isinstance(result, Snapshot)
    if path is not None:
        panels.append(lambda ax: plot.i2_off(path, ax))
    if not is_chain or result.basis.size <= _LONGEST_LISTED:
        if getattr(path, "trajectory", None) is not None:
            panels.append(lambda ax: plot.levels(path[0] if path.status.ndim else path, ax))
        else:
            panels.append(lambda ax: _staircase(np.ravel(_first(result, 1).spectrum), ax))
    if is_chain and result.basis.n_up is None and np.any(result.converged):
        panels.append(lambda ax: plot.coupling_decay(result, ax))
    if not panels:
        raise ValueError("--plot has nothing to draw: no trajectory, no levels, no couplings.")
    return _figure(panels, result.headline() if len(panels) > 1 else "")


def _staircase(spectrum: np.ndarray, ax: Any) -> None:
    ax.plot(spectrum, ".")
    ax.set(xlabel="level", ylabel="$E$")


def _curves(values: Any, along: str, label: str, logarithm: bool, ax: Any) -> None:
    """The mean over realizations with its standard error: a curve for each other coordinate."""
    others = [dim for dim in values.dims if dim not in (along, "realization")]
    stacked = values.stack(curve=others)
    for key in stacked.curve.values:
        samples = stacked.sel(curve=key)
        if (count := samples.count("realization")).any():
            mean = samples.sum("realization") / count.where(count > 0)
            squares = ((samples - mean) ** 2).sum("realization")
            error = np.sqrt(squares / (count * (count - 1)).where(count > 1))
            mean, error = (np.exp(mean), np.exp(mean) * error) if logarithm else (mean, error)
            name = ", ".join(f"{x} = {value:g}" for x, value in zip("NW", key, strict=False))
            ax.errorbar(values[along], mean, error, marker="o", markersize=4, label=name)
    ax.set(xlabel={"disorder": "$W$", "time": "$t$"}.get(along, along), ylabel=label)
    ax.set_yscale("log" if logarithm else "linear")
    ax.set_xscale("log" if along == "time" and values[along].min() > 0 else "linear")
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False, fontsize="small")


def of_sweep(dataset: Any) -> Any:
    """The share that converged, and the disorder average of each stored quantity."""
    curves = [(dataset.converged.where(dataset.computed), "disorder", "share converged", False)]
    if "coupling_log" in dataset:
        curves.append((dataset.coupling_log, "distance", "typical l-bit coupling", True))
    if "gap_ratio" in dataset:
        curves.append((dataset.gap_ratio, "disorder", "gap ratio", False))
    if "spectrum_error" in dataset:
        logarithm = np.log(dataset.spectrum_error.clip(min=1e-17))
        curves.append((logarithm, "disorder", "typical spectrum error", True))
    if "lbit_overlap" in dataset:
        curves.append((dataset.lbit_overlap.mean("site"), "disorder", "l-bit overlap", False))
    if "imbalance" in dataset:
        curves.append((dataset.imbalance, "time", "imbalance", False))
    panels = [functools.partial(_curves, *curve) for curve in curves]
    return _figure(panels, f"{dataset.generator}, {dataset.scheme}")
