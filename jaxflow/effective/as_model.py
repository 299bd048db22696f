"""A list of terms as a ``SpinModel``, a ``FermionModel`` or a ``QuditModel``.

The terms are Hermitian as they are made, and a realization that failed is NaN. So the models are
built past the checks of their constructors, which would take long for a million terms.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxflow.batches.arrays import as_array, library
from jaxflow.effective.remaining import RemainingSites
from jaxflow.effective.terms import TermList
from jaxflow.models.expansion import Structure
from jaxflow.models.qudit_expansion import QuditStructure
from jaxflow.models.qudits import QuditModel, space_of_qudits
from jaxflow.models.terms import FermionModel, SpinModel
from jaxflow.spins.catalogue import distinct_flips
from jaxflow.spins.letters import Letters
from jaxflow.spins.operator_basis import (
    OperatorProducts,
    adjoint_codes,
    adjoint_signs,
    changes_of,
    without_identities,
)
from jaxflow.spins.space import Space
from jaxflow.support.arguments import unchecked
from jaxflow.support.integer_rows import distinct_rows
from jaxflow.support.machine import require_memory

_BYTES_PER_TERM = 400


class _Pattern(NamedTuple):
    """The products that have the same letters."""

    products: Int[np.ndarray, " row"]
    adjoint_sign: int
    """The sign with which their adjoints follow, or 0 if they are Hermitian."""


class _Written(NamedTuple):
    """All that is static in the model of some products."""

    structure: Structure | QuditStructure
    space: Space
    patterns: list[_Pattern]


def _conserved_modulus(products: OperatorProducts) -> int:
    """0 if the products keep the sum of the states, 2 if they keep its parity, and otherwise 1."""
    changes = changes_of(products.codes, products.states).sum(-1)
    return 0 if not changes.any() else 1 if np.any(changes % 2) else 2


def _space_of_spins(products: OperatorProducts, sites: RemainingSites) -> Space:
    places, flips = without_identities(changes_of(products.codes, products.states))
    flipped = np.where(flips != 0, np.take_along_axis(products.sites, places, -1), -1)
    rows = flipped[distinct_rows(flipped)[0]].tolist()
    sets = (tuple(site for site in row if site >= 0) for row in rows)
    return Space(
        len(sites.numbers),
        lattice=sites.lattice,
        flips=distinct_flips(filter(None, sets)),
        conserving=_conserved_modulus(products) == 0,
        fermionic=sites.fermionic,
    )


@functools.lru_cache(maxsize=8)
def _written(products: OperatorProducts, sites: RemainingSites) -> _Written:
    size = _BYTES_PER_TERM * len(products)
    remedy = "Drop the small ones first, by without_small_terms."
    require_memory(size, f"A model of {len(products)} terms", remedy, on_host=True)
    examples, pattern = distinct_rows(products.codes)
    by_pattern = np.split(np.argsort(pattern, kind="stable"), np.cumsum(np.bincount(pattern))[:-1])
    codes = products.codes[examples]
    adjoints, signs = adjoint_codes(codes, products.states), adjoint_signs(codes, sites.fermionic)

    terms, patterns = [], []
    for chosen, *halves, sign in zip(
        by_pattern, codes.tolist(), adjoints.tolist(), signs.tolist(), strict=True
    ):
        letters = dict.fromkeys("".join(sites.letter_of_code[k] for k in x if k) for x in halves)
        rows = tuple(map(tuple, products.sites[chosen, : np.count_nonzero(halves[0])].tolist()))
        terms += [(x, rows) for x in letters]
        patterns.append(_Pattern(chosen, sign * (len(letters) > 1)))
    written = Structure(tuple(terms), sites.fermionic)
    if not sites.are_qudits:
        return _Written(written, _space_of_spins(products, sites), patterns)
    structure = QuditStructure(
        written, Letters.of(sites.matrices, sites.most_states), "", sites.states
    )
    space = space_of_qudits(sites.lattice, structure, _conserved_modulus(products))
    return _Written(structure, space, patterns)


def as_model(terms: TermList, sites: RemainingSites) -> SpinModel | FermionModel | QuditModel:
    """The model that has these ``terms`` on these ``sites``."""
    if not sites.numbers:
        raise ValueError(
            "No site keeps two states, so only the constant is left; read it by "
            "coefficient('', [[]]), or raise up_to."
        )
    structure, space, patterns = _written(terms.products, sites)
    values = library(terms).asarray(terms.values)
    coefficients = []
    for chosen, sign in patterns:
        own = values[..., chosen]
        coefficients += [own, sign * own.conj()] if sign else [own.real]
    placed = tuple(as_array(x, like=terms) for x in coefficients)
    fields = {"basis": space, "structure": structure, "coefficients": placed}
    if sites.are_qudits:
        return unchecked(QuditModel, **fields, matrices=())
    return unchecked(FermionModel, **fields) if sites.fermionic else unchecked(SpinModel, **fields)
