"""The course of a flow: its off-diagonal norm and its levels."""

from typing import Any

import numpy as np

from jaxflow.plot.axes import Axes, axes_with, with_legend
from jaxflow.results.matrix_results import BandResult, IterationResult, MatrixResult
from jaxflow.results.model_results import FlowResult
from jaxflow.results.rotation_result import RotationResult
from jaxflow.solver.evaluations import UNCOUNTED
from jaxflow.support.arguments import choice

_MOST_LINES = 200


def _trajectory(result: Any) -> Any:
    if not isinstance(result, FlowResult | MatrixResult | BandResult) or result.trajectory is None:
        raise ValueError("result has no trajectory; flow with save_at=numpy.geomspace(...).")
    return result.trajectory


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


def i2_off(result: Any, ax: Axes | None = None, *, against: str = "l", **style: Any) -> Axes:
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
    ax = axes_with(ax, ylabel=r"$I_2^\mathrm{off}$", yscale="log", **x)
    rows = (np.reshape(x, (-1, ls.shape[-1]))[:_MOST_LINES] for x in (ls, values))
    for l, row, converged in zip(*rows, np.ravel(result.converged), strict=False):
        (line,) = ax.plot(l, row, "-" if converged else "--", **style)
        style = style | {"color": line.get_color(), "label": None}
    return with_legend(ax)


def levels(result: Any, ax: Axes | None = None, **style: Any) -> Axes:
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
    ax = axes_with(ax, xlabel="$l$", ylabel="$E$", xscale="log")
    thinned = energies[:, :: -(-energies.shape[1] // _MOST_LINES)]
    style = {"color": "C0", "linewidth": 0.6, **style}
    ax.plot(path.l, thinned, **style)
    return ax
