"""``--check``: a result against exact methods."""

import math

import numpy as np

from jaxflow.flows.model_flow import flow
from jaxflow.geometry.boxes import Boxes
from jaxflow.observables.accuracy.references import spectrum_error
from jaxflow.observables.lbits.couplings import marked_decay
from jaxflow.results.model_results import FlowResult
from jaxflow.schemes.exact import Exact
from jaxflow.support import tables
from jaxflow.support.errors import TooLargeError

_QUICK_DIAGONALIZATION = 2e11
"""The sum of D^3 that is taken on by default: some seconds."""
_QUICK_FLOWS = 16
_MOST_SITES = 10
"""Of an exact flow of all sectors, which then takes about half a second. Without sectors, two
sites fewer make a matrix of the same size."""


def _first_converged(result: FlowResult, count: int) -> FlowResult:
    return result[np.flatnonzero(result.converged)[:count]] if result.status.ndim else result


def _of_spectrum(result: FlowResult, count: int) -> str:
    sector = result.basis.largest_sector()
    count = count or max(1, int(_QUICK_DIAGONALIZATION) // sector.size**3)
    where = "" if sector.n_up is None else f"n_up = {sector.n_up}, "
    try:
        errors = np.ravel(spectrum_error(_first_converged(result, count)))
    except TooLargeError as error:
        return f"spectrum error: not checked. {error}"
    return (
        f"spectrum error against exact diagonalization ({where}{errors.size} "
        f"realizations): median {np.median(errors):.2e}, largest {errors.max():.2e}"
    )


def _of_couplings(result: FlowResult, count: int) -> str:
    ours, part = _first_converged(result, count or _QUICK_FLOWS), ""
    most = _MOST_SITES if result.basis.conserving else _MOST_SITES - 2
    if result.basis.n_sites > most:
        sides = list(result.basis.lattice.shape)
        while math.prod(sides) > most:
            sides[np.argmax(sides)] -= 1
        corner = ours.model.cut(Boxes(result.basis.lattice, tuple(sides)))[..., 0]
        ours = flow(corner, result.generator, result.scheme, **vars(result.settings))
        part = f"the first {' x '.join(map(str, sides))} sites of "
    generator = result.generator if result.generator.local else "wegner"
    decay, exact = (marked_decay(x)[0] for x in (ours, flow(ours.model, generator, Exact())))
    rows = [
        [str(distance), f"{a:.2e}", f"{b:.2e}", f"{a / b:.2g}", "yes" if resolved else "NO"]
        for distance, a, b, resolved in zip(
            decay.distance, decay.typical.mean, exact.typical.mean, decay.resolved, strict=False
        )
    ]
    title = f"typical couplings against the exact flow, on {part}{ours.status.size} realizations"
    header = ["distance", "here", "exact", "ratio", "resolved"]
    if not part and ours.status.size == np.sum(result.converged):  # the summary has the others
        header, *rows = ([row[0], *row[2:4]] for row in (header, *rows))
    return f"{title}\n{tables.columns(header, rows)}"


def describe_errors(result: FlowResult, count: int) -> str:
    """For the first ``count`` converged realizations; 0 takes as many as are quick."""
    if not np.any(result.converged):
        return "spectrum error: not checked, because no realization converged"
    if result.n_up is not None or result.is_exact:
        return _of_spectrum(result, count)
    return f"{_of_spectrum(result, count)}\n{_of_couplings(result, count)}"
