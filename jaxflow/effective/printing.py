"""The largest terms of a list, written as a physicist would."""

import numpy as np

from jaxflow.effective.remaining import RemainingSites
from jaxflow.effective.terms import TermList
from jaxflow.spins.operator_basis import changes_of, pauli_shares, site_basis
from jaxflow.support import tables
from jaxflow.support.integer_rows import distinct_rows

_MOST_LINES = 12
_MOST_APART = 4
_OF_SPINS = "", "s+", "s-", "Z"
_OF_FERMIONS = "", "c+", "c", "Z"


def _factor(code: int, site: int, sites: RemainingSites) -> str:
    if not sites.are_qudits:
        return f"{(_OF_FERMIONS if sites.fermionic else _OF_SPINS)[code]}_{site}"
    after, before = divmod(code, sites.most_states)
    if after != before:
        return f"|{after}><{before}|_{site}"
    diagonal = site_basis(sites.most_states)[code].diagonal()[: sites.states[site]]
    return f"diag({', '.join(f'{x:.2g}' for x in diagonal)})_{site}"


def _product(terms: TermList, number: int, sites: RemainingSites) -> str:
    codes, places = terms.products.codes[number], terms.products.sites[number]
    factors = [_factor(*pair, sites) for pair in zip(codes, places, strict=True) if pair[0]]
    has_adjoint = changes_of(codes, sites.most_states).any()
    return (" ".join(factors) or "1") + " + h.c." * bool(has_adjoint)


def _others(values: np.ndarray) -> str:
    """The number and the range of the other terms that one line stands for."""
    return f"  (and {len(values)} more: {tables.span('c', values)})" if len(values) else ""


def largest_terms(terms: TermList, sites: RemainingSites) -> str:
    """A table for one realization, in the order of the size of the Pauli terms that each holds.

    In a long list, one term stands for those like it.
    """
    values, errors = np.asarray(terms.values), np.asarray(terms.errors)
    weights = abs(values) * pauli_shares(terms.products.codes, sites.most_states)
    order = np.argsort(-weights, kind="stable")
    order = order[values[order] != 0]
    kinds = np.arange(len(order))
    if len(order) > _MOST_LINES:
        # Terms are alike if they have the same letters, and sizes within a factor of 4.
        sizes = np.log(weights[order[0]] / weights[order]) // np.log(4)
        kinds = distinct_rows(np.column_stack([terms.products.codes[order], sizes.astype(int)]))[1]
        # A few terms that are alike are still worth a line each.
        is_rare = np.bincount(kinds)[kinds] <= _MOST_APART
        kinds = np.where(is_rare, -1 - np.arange(len(order)), kinds)
    _, first, counts = np.unique(kinds, return_index=True, return_counts=True)
    shown = np.argsort(first)[:_MOST_LINES]

    rows = [
        [f"{values[k] if values[k].imag else values[k].real:.6g}", f"{errors[k]:.1e}"]
        for k in order[first[shown]]
    ]
    header, *lines = tables.columns(["coefficient", "error"], rows).splitlines()
    products = [
        _product(terms, order[place], sites) + _others(values[order[kinds == kinds[place]]][1:])
        for place in first[shown]
    ]
    table = [f"{header}  term", *map("{}  {}".format, lines, products)]
    rest = len(order) - counts[shown].sum()
    return "\n".join(table + [f"and {rest} smaller terms"] * bool(rest))
