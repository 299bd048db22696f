"""The figures of ``--plot``."""

import importlib
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxflow.chain_flow import flow
from jaxflow.extras import require
from jaxflow.results import FlowResult
from jaxflow.solver.status import Status

_LONGEST_LISTED = 1 << 20


def check_format(path: Path) -> None:
    formats = require("matplotlib.figure", "plot").Figure().canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"--plot {path} has no known image ending; use .png, .pdf or .svg.")


def new_figure(panels: int, title: str) -> tuple[Any, list[Any]]:
    figure = require("matplotlib.figure", "plot").Figure((4 * panels, 3.4), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def _same_end(result: FlowResult) -> dict[str, Any]:
    stopped = result.settings.off_tol == 0 or bool(np.any(result.status == Status.L_MAX))
    return vars(result.settings) | {"l_max": np.max(result.l) if stopped else None}


def summary(result: FlowResult) -> Any:
    """The flow of the first realizations, their levels, and the couplings of all."""
    plot = importlib.import_module("jaxflow.plot")
    first = jax.tree.map(lambda x: x.reshape(-1, x.shape[-1])[:4], result.model)
    end = float(np.median(result.l[result.converged])) if np.any(result.converged) else 0
    end = end or min(100.0, float(np.max(result.l))) or 1.0
    points = np.geomspace(min(1e-3, end / 1e3), end, 40)
    path = flow(
        first, result.generator, result.scheme, result.n_up, save_at=points, **_same_end(result)
    )
    has_levels = result.basis.size <= _LONGEST_LISTED
    has_couplings = result.n_up is None and bool(np.any(result.converged))
    title = f"{result.basis.n_sites} sites, {type(result.generator).__name__}, {result.scheme}"
    figure, axes = new_figure(1 + has_levels + has_couplings, title)
    plot.i2_off(path, axes[0])
    if has_levels:
        plot.levels(path[0], axes[1])
    if has_couplings:
        plot.coupling_decay(result, axes[-1])
    return figure
