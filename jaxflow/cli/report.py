"""The summaries that the commands print."""

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxflow.cli.remedies import in_shell
from jaxflow.cli.sweep_means import means_in_time
from jaxflow.ensembles import registry
from jaxflow.observables.lbits.decay import FEWEST_FITTED, CouplingDecay, marked_decay
from jaxflow.observables.lbits.lengths import coupling_length
from jaxflow.observables.statistics.averages import disorder_average
from jaxflow.observables.statistics.curves import SHARE, Curve
from jaxflow.results.model_results import ModelResult
from jaxflow.solver.status import describe, failures
from jaxflow.support import tables
from jaxflow.support.errors import ApproximationWarning, ConvergenceWarning, silenced
from jaxflow.sweeps.means import curve_in

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_LEVELS = 40
_AVERAGED = ("gap_ratio", "spectrum_error")
"""The quantities without a time whose means a sweep's summary gives."""


def exit_status(status: Any, off_tol: float | None) -> int:
    return int(bool(failures(status, l_max_intended=off_tol == 0)))


def describe_matrix(result: Any) -> str:
    size = result.spectrum.shape[-1]
    levels = np.reshape(result.spectrum, (-1, size))[0]
    lines = [f"{level: .12g}" for level in levels]
    if size > _MOST_LEVELS:
        half = _MOST_LEVELS // 2
        lines[half:-half] = [f" ... {size - 2 * half} more; --out saves all"]
    title = "eigenvalues" if np.ravel(result.converged)[0] else "diagonal, NOT converged"
    return "\n".join(
        [
            str(result),
            title + (" of the first matrix" if result.status.size > 1 else ""),
            *lines,
        ]
    )


def time_cell(time: float) -> str:
    """A time as text. A whole number, such as one of periods, keeps all its digits."""
    return f"{time:.0f}" if time.is_integer() and abs(time) < 1e15 else f"{time:.4g}"


def table_of_means(
    name: str, curve: Curve, places: dict[str, list[str]], remedy: str = ""
) -> list[str]:
    """The lines of a table of means, with both errors and whether each is resolved.

    Args:
        name: That of the quantity.
        curve: The means, of which those without a sample are left out.
        places: For each axis of ``curve``, its heading and the cells along it.
        remedy: What to do about means that are not resolved.
    """
    rows = [[*places, name, "+- samples", "+- scheme", "resolved"]]
    for index in map(tuple, np.argwhere(curve.samples > 0)):
        mean, error, scheme_error, resolved, _ = (field[index].item() for field in curve)
        place = [cells[k] for cells, k in zip(places.values(), index, strict=False)]
        errors = [tables.error_cell(x, ".1e") for x in (error, scheme_error)]
        mark = "yes" if resolved else "unknown" if np.isnan(scheme_error) else "NO"
        rows.append([*place, f"{mean:.5f}", *errors, mark])
    # Every time was asked for, so none is left out as in other long tables.
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.rjust, row, widths)) for row in rows]
    marks = {row[-1] for row in rows}
    if "NO" in marks:
        lines.append(f"NO: the scheme's error is above {SHARE:.0%} of the mean. {remedy}".strip())
    if "unknown" in marks:
        lines.append(f"unknown: the scheme's error could not be estimated. {remedy}".strip())
    return lines


def _means_of_sweep(dataset: "Dataset") -> list[str]:
    """A table for each observable in time."""
    lines = []
    for label, variable, means in means_in_time(dataset):
        places = {
            "sites": list(map(str, dataset.sites.values)),
            "disorder": [f"{W:g}" for W in dataset.disorder.values],
            "t": list(map(time_cell, dataset.time.values.tolist())),
        }
        lines += [f"mean {label}", *table_of_means(variable, curve_in(means, variable), places)]
    return lines


def _resolution(point: "Dataset") -> str:
    resolved = point.resolved.values
    if not resolved.any():
        return "no distance resolved"
    text = f"resolved to distance {point.distance.values[resolved][-1]}"
    if resolved.sum() < FEWEST_FITTED:
        return text
    with silenced(ConvergenceWarning):  # the same line counts the failures
        length = coupling_length(point)
    value = tables.with_error(length.mean.item(), length.error.item())
    return f"{text}, decay length {value}{length.remark()}"


def parameters_in(attributes: Mapping[str, Any], model: str) -> str:
    """The potential and the other parameters of a named ``model``, from a file's attributes."""
    names = registry.parameters_of(model) if model in registry.MODELS else {}
    words = [f"{attributes['fields']} potential"] if "fields" in attributes else []
    for name, default in names.items():
        if name != "fields" and name in attributes:
            is_switch, value = isinstance(default, bool), np.asarray(attributes[name])
            if is_switch and value.ndim == 0:
                words += [name] * bool(value)
            else:
                words.append(f"{name} {' '.join(f'{x:g}' for x in value.ravel())}")
    return ", ".join(words)


def describe_sweep(dataset: "Dataset") -> str:
    done, total = int(dataset.computed.sum()), dataset.computed.size
    width = max(5, *(len(str(n)) for n in dataset.sites.values))
    model = dataset.attrs.get("model", registry.DEFAULT)
    lines = [
        f"sweep        {done} of {total} realizations computed" + (done < total) * ", unfinished",
        f"model        {model}",
        f"parameters   {parameters_in(dataset.attrs, model) or 'those of your own function'}",
        f"flow         {dataset.generator}, {dataset.scheme}, seed {dataset.seed}",
        f"stored       {dataset.store or 'only convergence and I2'}",
        f"  {'sites':>{width}}  disorder  computed  endings",
    ]
    for n, W in itertools.product(dataset.sites.values, dataset.disorder.values):
        point = dataset.sel(sites=n, disorder=W)
        status = point.status.values[point.computed.values]
        line = f"  {n!s:>{width}}  {W:8g}  {status.size:8d}  {describe(status)}"
        for name in _AVERAGED:
            if name in point and point[name].count() > 1:
                values = point[name].dropna("realization").values
                mean, error, *_ = disorder_average(values, True)
                line += f"; {name} {mean:.4g} +- {error:.2g}"
        if "resolved" in point and point.converged.any():
            line += f"; {_resolution(point)}"
        lines.append(line)
    if "resolved" in dataset and not dataset.resolved.calibrated:
        lines.append("The resolved distances are not calibrated for this model.")
    return "\n".join([*lines, *_means_of_sweep(dataset)])


def _decay_table(decay: CouplingDecay, noise: float) -> list[str]:
    """Without the distances at which the couplings are round-off."""
    shown = np.asarray(decay.resolved) | (np.asarray(decay.typical.mean) > noise)
    kept = jax.tree.map(lambda x: np.asarray(x)[shown], (*decay, decay.resolved))
    rest = f"The couplings at the {np.sum(~shown)} other distances are at the level of round-off."
    return [str(CouplingDecay(*kept))] * bool(shown.any()) + [rest] * (not shown.all())


def _couplings(result: ModelResult) -> list[str]:
    converged = np.asarray(result.converged)
    if result.basis.qudits:
        return ["couplings    of qudits are given by jaxflow.energy_shifts in Python"]
    if result.basis.n_up is not None:
        return ["couplings    need all sectors; leave out --n-up"]
    if not converged.any():
        return []
    if not np.any(result.terms().order == 2):
        return ["couplings    none: the result holds no product of two Z"]
    good = result[converged] if converged.ndim and not converged.all() else result
    decay, trust = marked_decay(good)[0], good.trust()
    which = "" if converged.all() else ", without the flows that failed"
    lines = [f"l-bit couplings |J_ij| of Z_i Z_j{which}", *_decay_table(decay, trust.noise)]
    fitted = decay.distance[decay.resolved]
    if len(fitted) < FEWEST_FITTED:
        remedy = in_shell(trust.remedy(decay.distance, decay.resolved), ())
        return [*lines, f"decay length needs {FEWEST_FITTED} resolved distances. {remedy}"]
    with silenced(ApproximationWarning):  # the row "accuracy" says it
        length = coupling_length(good)
    return [*lines, f"decay length {length}"]


def describe_result(result: ModelResult, seconds: float | None = None) -> str:
    rows = result.summary()
    if seconds is not None:
        rows["time"] = f"{seconds:.1f} s, compilation included"
    return "\n".join([tables.fields(rows), *_couplings(result)])
