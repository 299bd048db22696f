"""The summaries that the commands print."""

import itertools
from typing import Any

import numpy as np

from jaxflow.errors import TooLargeError
from jaxflow.generators import name_of
from jaxflow.observables.diagnostics import spectrum_error
from jaxflow.observables.statistics import disorder_average
from jaxflow.results import FlowResult
from jaxflow.solver.status import describe, failures

_QUICK_DIAGONALIZATION = 2e11
"""The sum of D^3 that ``--check`` takes on by default: some seconds."""
_MOST_LEVELS = 40
AVERAGED = ("gap_ratio", "spectrum_error")
"""The quantities whose means a sweep's summary gives."""


def exit_status(status: Any, off_tol: float | None) -> int:
    return int(bool(failures(status, l_max_intended=off_tol == 0)))


def describe_ending(result: Any) -> str:
    return (
        f"convergence  {describe(result.status)} of {result.status.size}\n"
        f"medians      l = {np.median(result.l):.3g}, {np.median(result.steps):g} steps, "
        f"I2_off = {np.median(result.i2_off):.2g}"
    )


def _method(result: Any) -> str:
    if not hasattr(result, "generator"):
        return getattr(result, "method", "toda" if hasattr(result, "bands") else "rotations")
    generator = name_of(result.generator) or "a generator of the user's"
    return f"{generator}, {result.scheme}" if hasattr(result, "scheme") else generator


def _span(name: str, values: Any) -> str:
    low, high = np.min(values), np.max(values)
    return f"{name} = {low:.4g}" if low == high else f"{name} from {low:.4g} to {high:.4g}"


def describe_flow(result: Any) -> str:
    basis, model = result.basis, vars(result.model)
    sector = "all sectors" if basis.n_up is None else f"n_up = {basis.n_up}"
    spans = [_span(name, model[name]) for name in ("h", "J", "Jzz") if name in model]
    return (
        f"chain        {basis.n_sites} sites, {'ring' if basis.periodic else 'open'}, {sector}\n"
        f"model        {', '.join(spans) or 'a running Hamiltonian'}\n"
        f"flow         {_method(result)}\n"
        f"{describe_ending(result)}"
    )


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
            f"matrix       {size} x {size}, {result.model.dtype}",
            f"method       {_method(result)}",
            describe_ending(result),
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


def describe_couplings(result: Any) -> str:
    converged = np.asarray(result.converged)
    if result.basis.n_up is not None:
        return "couplings    need all sectors; leave out --n-up"
    if not converged.any():
        return "couplings    none: no realization converged"
    terms = result._state.terms()
    sizes = np.abs(np.asarray(terms.values)[converged])
    lines = [
        f"l-bit couplings |J_ij| of Z_i Z_j, over the {converged.sum()} converged",
        "  distance     median       mean",
    ]
    atol = result.settings.atol if hasattr(result, "settings") else 0
    for distance in np.unique(terms.distance[terms.order == 2]):
        pairs = sizes[:, (terms.order == 2) & (terms.distance == distance)]
        if np.median(pairs) < atol * np.median(sizes[:, terms.order == 1]) / 10:
            lines.append(f"  {distance:7d}+   below the solver's tolerance")
            break
        lines.append(f"  {distance:8d}  {np.median(pairs):9.2e}  {pairs.mean():9.2e}")
    return "\n".join(lines)


def describe_error(result: FlowResult, count: int) -> str:
    """The spectrum error of the first ``count`` converged realizations; 0 for a quick number."""
    sector = result.basis.largest_sector()
    count = count or max(1, int(_QUICK_DIAGONALIZATION) // sector.size**3)
    chosen = np.flatnonzero(result.converged)[:count]
    if not chosen.size:
        return "spectrum error: not checked, because no realization converged"
    try:
        errors = np.ravel(spectrum_error(result[chosen] if result.status.ndim else result))
    except TooLargeError as error:
        return f"spectrum error: not checked. {error}"
    return (
        f"spectrum error against exact diagonalization (n_up = {sector.n_up}, {chosen.size} "
        f"realizations): median {np.median(errors):.2e}, largest {errors.max():.2e}"
    )
