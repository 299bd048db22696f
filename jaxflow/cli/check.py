"""``--check``: a result against exact methods."""

from typing import Any

import numpy as np
from jaxtyping import Int

from jaxflow.geometry.boxes import Boxes
from jaxflow.geometry.graph import Graph
from jaxflow.models.base import Model
from jaxflow.observables.accuracy.spectra import spectrum_error
from jaxflow.observables.lbits.decay import marked_decay
from jaxflow.results.model_results import FlowResult
from jaxflow.schemes.choice import box_within
from jaxflow.schemes.exact import Exact
from jaxflow.sums.flow import flow
from jaxflow.support import tables
from jaxflow.support.errors import TooLargeError

_QUICK_DIAGONALIZATION = 2e11
"""The sum of D^3 that is taken on by default: some seconds."""
_QUICK_FLOWS = 16
_MOST_SITES = 10
"""The sites of an exact flow of all sectors that takes about half a second. Without sectors, two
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


def _corner(model: Model, most: int) -> tuple[Model, str]:
    """The terms among at most that many sites around the first, and the words for those sites."""
    lattice = model.basis.lattice
    if not isinstance(lattice, Graph):
        sides = box_within(lattice.shape, most)
        words = f"the first {' x '.join(map(str, sides))} sites of "
        return model.cut(Boxes(lattice, sides))[..., 0], words
    nearest = np.argsort(lattice.distances()[0], kind="stable")[:most]
    steps = [(_on_sites(step, lattice, np.sort(nearest)), t) for step, t in model.steps]
    return model.with_steps(steps), f"the {most} sites nearest to site 0 of "


def _on_sites(model: Any, graph: Graph, sites: Int[np.ndarray, " site"]) -> Model:
    """The terms that lie among ``sites``, on the graph that those span."""
    bonds = np.array(graph.bonds, int).reshape(-1, 2)
    part = Graph(np.searchsorted(sites, bonds[np.isin(bonds, sites).all(-1)]), len(sites))
    terms = []
    for letters, rows, coefficients in model.terms:
        inside = np.isin(rows, sites).all(-1)
        terms.append((letters, np.searchsorted(sites, rows[inside]), coefficients[..., inside]))
    return type(model)(part, terms)


def _of_couplings(result: FlowResult, count: int) -> str:
    ours, part = _first_converged(result, count or _QUICK_FLOWS), ""
    most = _MOST_SITES if result.basis.conserving else _MOST_SITES - 2
    if result.basis.n_sites > most:
        corner, part = _corner(ours.model, most)
        ours = flow(corner, result.generator, result.scheme, **vars(result.settings))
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
