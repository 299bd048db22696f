"""The coefficient Tr(P^dagger H) / Tr(P^dagger P) of any product P in a list of terms."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxflow.batches.arrays import add_at, library
from jaxflow.effective.remaining import RemainingSites
from jaxflow.effective.terms import TermList
from jaxflow.geometry.lattice import Sites, padded
from jaxflow.models.term_lists import check_rows
from jaxflow.spins.catalogue import is_hermitian, reordering_sign
from jaxflow.spins.letters import spread_of
from jaxflow.spins.operator_basis import (
    adjoint_codes,
    adjoint_signs,
    basis_of_first_states,
    factors_of,
    is_listed,
    pauli_shares,
)

_NEGLIGIBLE = 1e-14
"""A smaller share of a letter is round-off."""


class Coefficients(NamedTuple):
    """The coefficients of one string of letters on some rows of sites."""

    rows: Int[np.ndarray, "row letter"]
    values: Inexact[Array, "*batch row"]
    errors: Float[Array, "*batch row"]
    is_round_off: Bool[Array, "*batch row"]


class _Overlaps(NamedTuple):
    """The products of the basis that overlap with a product P, on its ascending sites."""

    codes: list[Sites]
    weights: list[complex]
    """Tr(P^dagger B) / Tr(P^dagger P) for each of those products B."""
    is_hermitian: bool


@functools.lru_cache(maxsize=1024)
def _overlaps(letters: str, ranks: Sites, states: Sites, sites: RemainingSites) -> _Overlaps:
    """For a product whose ``letters`` stand on the sites with these ``ranks`` and ``states``."""
    factors = [np.eye(count) for count in states]
    for letter, rank in zip(letters, ranks, strict=True):
        factors[rank] = factors[rank] @ sites.matrices[letter][: states[rank], : states[rank]]
    choices = []
    for factor in factors:
        if not factor.any():
            raise ValueError(f"The product {letters!r} vanishes, and so has no coefficient.")
        basis = basis_of_first_states(sites.most_states, len(factor))
        shares = np.sum(factor.conj() * basis, (1, 2)) / np.sum(abs(factor) ** 2)
        present = np.flatnonzero(abs(shares) > _NEGLIGIBLE * abs(shares).max())
        choices.append(list(zip(present.tolist(), shares[present], strict=True)))
    picks = list(itertools.product(*choices))
    codes = [tuple(code for code, _ in pick) for pick in picks]
    weights = [complex(math.prod(share for _, share in pick)) for pick in picks]
    if not sites.fermionic:
        return _Overlaps(codes, weights, spread_of(factors).is_hermitian)
    sign = reordering_sign([k for k, letter in zip(ranks, letters, strict=True) if letter in "+-"])
    return _Overlaps(codes, [sign * x for x in weights], is_hermitian(letters, ranks, True))


def _checked_letters(letters: object, sites: RemainingSites) -> str:
    if not isinstance(letters, str):
        raise ValueError(f"letters is {letters!r:.60}; pass a string such as 'zz'.")
    letters = letters if sites.are_qudits else letters.lower()
    known = "+-nz" if sites.fermionic else "".join(sites.matrices)
    if unknown := [letter for letter in letters if letter not in known]:
        raise ValueError(
            f"letters has the unknown letter {unknown[0]!r}; this model has {' '.join(known)}."
        )
    return letters


def coefficients_of(
    terms: TermList, sites: RemainingSites, letters: object, rows: object
) -> Coefficients:
    """The coefficient of the user's ``letters`` on each of the user's ``rows`` of sites."""
    letters = _checked_letters(letters, sites)
    checked = check_rows(f"the product {letters!r}", letters, rows, len(sites.numbers))
    numbers, places, codes, weights, all_hermitian = [], [], [], [], True
    for number, row in enumerate(checked):
        ascending = sorted(set(row))
        states = tuple(sites.states[site] for site in ascending)
        found = _overlaps(letters, tuple(map(ascending.index, row)), states, sites)
        all_hermitian &= found.is_hermitian
        numbers += [number] * len(found.codes)
        places += [tuple(itertools.compress(ascending, x)) for x in found.codes]
        codes += [tuple(filter(None, x)) for x in found.codes]
        weights += found.weights

    # A product that is not listed may be the adjoint of one that is.
    place, code, most = padded(places), np.maximum(padded(codes), 0), sites.most_states
    is_adjoint = ~is_listed(code, most)
    code = np.where(is_adjoint[:, None], adjoint_codes(code, most), code)
    weight = np.array(weights) * np.where(is_adjoint, adjoint_signs(code, sites.fermionic), 1)
    weight = weight if weight.imag.any() else weight.real
    term = terms.products.find(factors_of(place, code, most))

    xp, row_of = library(terms), np.array(numbers, int)
    picked = xp.asarray(terms.values)[..., term] * (term >= 0)
    values = add_at(len(checked), row_of, xp.where(is_adjoint, picked.conj(), picked) * weight)
    shares = pauli_shares(code, most)
    errors = xp.where(
        term >= 0, xp.asarray(terms.errors)[..., term], terms.floor_on(place) / shares
    )
    errors = add_at(len(checked), row_of, errors * abs(weight))
    round_off = xp.asarray(terms.round_off)[..., None] * np.bincount(row_of, abs(weight) / shares)
    return Coefficients(
        np.array(checked, int).reshape(len(checked), len(letters)),
        values.real if all_hermitian else values,
        errors,
        errors <= 4 * round_off,
    )
