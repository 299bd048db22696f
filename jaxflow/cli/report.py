"""The summaries that the commands print."""

import itertools
from typing import Any

import numpy as np

from jaxflow.cli.remedies import in_shell
from jaxflow.observables.averages import disorder_average
from jaxflow.observables.couplings import FEWEST_FITTED, coupling_length, marked_decay
from jaxflow.results.models import ModelResult
from jaxflow.solver.status import describe, failures

_MOST_LEVELS = 40
AVERAGED = ("gap_ratio", "spectrum_error")
"""The quantities whose means a sweep's summary gives."""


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


def describe_sweep(dataset: Any) -> str:
    done, total = int(dataset.computed.sum()), dataset.computed.size
    lines = [
        f"sweep        {done} of {total} realizations computed" + (done < total) * ", unfinished",
        f"flow         {dataset.generator}, {dataset.scheme}, seed {dataset.seed}",
        f"stored       {dataset.store or 'only convergence and I2'}",
        "  sites  disorder  computed  endings",
    ]
    for n, W in itertools.product(dataset.sites.values, dataset.disorder.values):
        point = dataset.sel(sites=n, disorder=W)
        status = point.status.values[point.computed.values]
        line = f"  {n:5d}  {W:8g}  {status.size:8d}  {describe(status)}"
        for name in AVERAGED:
            if name in point and point[name].count() > 1:
                values = point[name].dropna("realization").values
                mean, error, *_ = disorder_average(values, True)
                line += f"; {name} {mean:.4g} +- {error:.2g}"
        lines.append(line)
    return "\n".join(lines)


def describe_couplings(result: ModelResult) -> str:
    converged = np.asarray(result.converged)
    if result.basis.n_up is not None:
        return "couplings    need all sectors; leave out --n-up"
    if not converged.any():
        return "couplings    none: no realization converged"
    good = result[converged] if converged.ndim and not converged.all() else result
    decay, trust = marked_decay(good)[0], good.trust()
    lines = [f"l-bit couplings |J_ij| of Z_i Z_j, over the {converged.sum()} converged", str(decay)]
    if np.any(decay.distance > trust.distance):
        lines.append(f"NO: beyond the range of the processes that {trust.subject} keeps.")
    fitted = decay.distance[decay.resolved]
    if len(fitted) < FEWEST_FITTED:
        remedy = in_shell(trust.remedy(decay.distance, decay.resolved), ())
        return "\n".join(
            [*lines, f"decay length needs {FEWEST_FITTED} resolved distances. {remedy}"]
        )
    length = f"{coupling_length(good)}, fitted over the distances {fitted[0]} to {fitted[-1]}"
    return "\n".join([*lines, f"decay length {length}"])
