"""The summaries that the commands print."""

from typing import Any

import numpy as np

from jaxflow.errors import TooLargeError
from jaxflow.models.diagonalization import exact_spectrum
from jaxflow.results import FlowResult
from jaxflow.solver.status import describe, failures

_QUICK_DIAGONALIZATION = 2e11
"""The sum of D^3 that ``--check`` takes on by default: some seconds."""


def exit_status(result: Any) -> int:
    return int(bool(failures(result.status, l_max_intended=result.settings.off_tol == 0)))


def describe_ending(result: Any) -> str:
    return (
        f"convergence  {describe(result.status)} of {result.status.size}\n"
        f"medians      l = {np.median(result.l):.3g}, {np.median(result.steps):g} steps, "
        f"I2_off = {np.median(result.i2_off):.2g}"
    )


def describe_flow(result: FlowResult) -> str:
    basis = result.basis
    sector = "all sectors" if basis.n_up is None else f"n_up = {basis.n_up}"
    return (
        f"chain        {basis.n_sites} sites, {'ring' if basis.periodic else 'open'}, {sector}\n"
        f"flow         {type(result.generator).__name__}, {result.scheme}\n"
        f"{describe_ending(result)}"
    )


def describe_couplings(result: FlowResult) -> str:
    converged = np.asarray(result.converged)
    if result.n_up is not None:
        return "couplings    need all sectors; leave out --n-up"
    if not converged.any():
        return "couplings    none: no realization converged"
    terms = result._state.terms()
    sizes = np.abs(np.asarray(terms.values)[converged])
    lines = [
        f"l-bit couplings |J_ij| of Z_i Z_j, over the {converged.sum()} converged",
        "  distance     median       mean",
    ]
    for distance in np.unique(terms.distance[terms.order == 2]):
        pairs = sizes[:, (terms.order == 2) & (terms.distance == distance)]
        if np.median(pairs) < result.settings.atol * np.median(sizes[:, terms.order == 1]) / 10:
            lines.append(f"  {distance:7d}+   below the solver's tolerance")
            break
        lines.append(f"  {distance:8d}  {np.median(pairs):9.2e}  {pairs.mean():9.2e}")
    return "\n".join(lines)


def describe_error(result: FlowResult, count: int) -> str:
    """The spectrum error of the first ``count`` converged realizations; 0 for a quick number."""
    n_sites = result.basis.n_sites
    sector = result.basis.sector(n_sites // 2 if result.n_up is None else None)
    count = count or max(1, int(_QUICK_DIAGONALIZATION) // sector.size**3)
    chosen = np.flatnonzero(result.converged)[:count]
    if not chosen.size:
        return "spectrum error: not checked, because no realization converged"
    try:
        exact = exact_spectrum(result[chosen].model, sector.n_up)
    except TooLargeError as error:
        return f"spectrum error: not checked. {error}"
    levels = np.sort(result[chosen].energy(sector.spins().T))
    errors = np.sqrt(np.mean((levels - exact) ** 2, -1))
    return (
        f"spectrum error against exact diagonalization (n_up = {sector.n_up}, {chosen.size} "
        f"realizations): median {np.median(errors):.2e}, largest {errors.max():.2e}"
    )
