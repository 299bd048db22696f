"""The figures of ``--plot``."""

import functools
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxflow.cli.evolution import Evolution
from jaxflow.generators import name_of
from jaxflow.observables.statistics.curves import Curve
from jaxflow.results.matrix_results import BandResult, IterationResult, MatrixResult
from jaxflow.results.model_results import FlowResult, ModelResult
from jaxflow.results.rotation_result import RotationResult
from jaxflow.solver.ends import EndSolver
from jaxflow.storage.files import write_atomically
from jaxflow.sums.flow import flow
from jaxflow.support.errors import ApproximationWarning, ConvergenceWarning, silenced
from jaxflow.support.extras import require

Panel = Callable[[Any], object]
"""A function that draws one part of a figure on the axes that it is given."""

_LONGEST_LISTED = 1 << 20
_MOST_COLUMNS = 4
_MOST_CURVES = 6


def check_format(path: Path) -> None:
    formats = require("matplotlib.figure", "plot").Figure().canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"--plot {path} has no known image ending; use .png, .pdf or .svg.")


def write(figure: Any, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=150)
    write_atomically(path, image.getvalue(), overwrite=True)


def of_panels(panels: list[Panel], title: str) -> Any:
    """Each of ``panels`` draws on its own axes."""
    rows = -(-len(panels) // _MOST_COLUMNS)
    columns = -(-len(panels) // rows)
    size = (max(4 * columns, 6), 3.4 * rows)
    figure = require("matplotlib.figure", "plot").Figure(size, layout="constrained")
    figure.suptitle(title)
    for place, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, place))
    return figure


def _first(result: Any, count: int) -> Any:
    """A batch of the first realizations; a single one as it is."""
    shape = result.status.shape
    chosen = np.arange(result.status.size)[:count]
    return result[np.unravel_index(chosen, shape)] if shape else result


def _with_trajectory(result: Any) -> Any:
    """The first realizations with their path, flowed again if need be; None if they cannot be."""
    first = _first(result, 4)
    if isinstance(result, IterationResult | RotationResult) or result.trajectory is not None:
        return first
    if not isinstance(result, FlowResult) or name_of(result.generator) is None:
        return None
    if result.model.is_driven:
        return None
    ends = np.asarray(first.l)[np.asarray(first.converged)]
    end = float(np.median(ends) if ends.size else min(100.0, np.max(first.l))) or 1.0
    options = dict(vars(result.settings))
    options["save_at"] = np.geomspace(min(1e-3, end / 1e3), end, 40)
    if isinstance(result.settings.solver, EndSolver):
        # The same rotations along the path, unless only an implicit step can follow the generator.
        options["solver"] = None if first.generator.is_singular() else "unitary"
    with silenced(ConvergenceWarning, ApproximationWarning):  # said already, and drawn dashed
        return flow(first.model, first.generator, first.scheme, first.n_up, first.l_max, **options)


def _curves(evolution: Evolution, ax: Any) -> None:
    """The means in time. An observable with many numbers shows a few, evenly spaced."""
    from jaxflow import plot

    count = evolution.curve.mean.shape[-1]
    for k in range(0, count, -(-count // _MOST_CURVES)):
        curve = Curve(*(x[:, k] for x in evolution.curve))
        labels = [f"{axis} {k + (axis == 'distance')}" for axis in evolution.kind.axes]
        plot.curve(evolution.times, curve, ax, marker=".", label=", ".join(labels))
    ax.set_ylabel(evolution.kind.name)


def of_result(result: Any, evolution: Evolution | None = None) -> Any:
    """The flow of the first realizations, the levels of the first, and the couplings of all.

    The dynamics follow if there are any, and stand alone if ``result`` is None.
    """
    from jaxflow import plot

    if result is None and evolution is not None:
        return of_panels([functools.partial(_curves, evolution)], evolution.title)
    path = _with_trajectory(result)
    panels: list[Panel] = []
    has_model = isinstance(result, ModelResult)
    if path is not None:
        panels.append(lambda ax: plot.i2_off(path, ax))
    if not has_model or result.basis.size <= _LONGEST_LISTED:
        if isinstance(path, FlowResult | MatrixResult | BandResult):
            panels.append(lambda ax: plot.levels(path[0] if path.status.ndim else path, ax))
        else:
            panels.append(lambda ax: _staircase(np.ravel(_first(result, 1).spectrum), ax))
    if (
        has_model
        and result.basis.n_up is None
        and not result.basis.qudits
        and np.any(result.converged)
        and np.any(result.terms().order == 2)
    ):
        panels.append(lambda ax: plot.coupling_decay(result, ax))
    if evolution is not None:
        panels.append(functools.partial(_curves, evolution))
    if not panels:
        raise ValueError("--plot has nothing to draw: no trajectory, no levels, no couplings.")
    return of_panels(panels, result.headline() if len(panels) > 1 else "")


def _staircase(spectrum: np.ndarray, ax: Any) -> None:
    ax.plot(spectrum, ".")
    ax.set(xlabel="level", ylabel="$E$")
