"""From the matrix elements of a cluster to the coefficients of its products, site by site.

A flow to blocks gives only the elements between configurations up to some total charge. They are
continued to all the others in normal order: a term on charged states holds what those states add to
the same term on neutral ones, and a term that would act only beyond that charge is dropped. That
continuation adds up over separate parts, as the sum over clusters needs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Inexact, Int
from scipy.sparse import csr_array

from jaxflow.models.maps import Map
from jaxflow.spins.operator_basis import Codes, basis_of_first_states, changes_of, is_listed
from jaxflow.support.integer_rows import distinct_rows

_SMALL_MAP = 20_000
"""Steps are merged while their product has at most this many entries, which compiles sooner."""
BYTES_PER_ELEMENT = 500
"""The memory that making the maps takes for each element."""


class Transform(NamedTuple):
    """Sparse linear maps that are applied in turn, each with the length of its result."""

    steps: list[tuple[Map, int]]

    def __call__(self, elements: Inexact[Array, "*batch element"]) -> Inexact[Array, "*batch _"]:
        for linear, size in self.steps:
            elements = linear.in_namespace(elements, size)
        return elements


class _Stage(NamedTuple):
    """The products that some sites have been turned into, and the maps that lead to them."""

    codes: Codes
    matrices: list[csr_array]

    def then(self, codes: Codes, linear: Map) -> "_Stage":
        """The stage after ``linear``, whose entry k leads to the product ``codes[k]``."""
        places, target = distinct_rows(codes)
        matrix = csr_array((linear.weight, (target, linear.source)), (len(places), len(self.codes)))
        earlier = self.matrices
        may_merge = earlier and max(matrix.nnz, earlier[-1].nnz) <= _SMALL_MAP
        if may_merge and (merged := matrix @ earlier[-1]).nnz <= _SMALL_MAP:
            earlier, matrix = earlier[:-1], merged
        return _Stage(codes[places], [*earlier, matrix])

    def entries(self, place: int, change: Float[np.ndarray, "new old"]) -> tuple[Codes, Map]:
        """What a ``change`` of the basis on one site makes of each product."""
        by_old = csr_array(change.T)[self.codes[:, place]].tocoo()
        codes = self.codes[by_old.row]
        codes[:, place] = by_old.col
        return codes, Map(by_old.row, by_old.row, by_old.data)

    def chosen(self, codes: Codes, linear: Map, is_kept: np.ndarray) -> "_Stage":
        """``then``, for the entries that are kept."""
        return self.then(codes[is_kept], Map(*(x[is_kept] for x in linear)))


def _to_normal_order(charges: Sequence[int], states: int) -> Float[np.ndarray, "new old"]:
    """Take the mean of the neutral diagonal out of a site, as the new code ``states**2``."""
    diagonal = np.arange(len(charges)) * (states + 1)
    neutral = diagonal[np.equal(charges, 0)]
    change = np.eye(states**2 + 1)
    change[np.ix_(diagonal, neutral)] -= 1 / len(neutral)
    change[-1, neutral] = 1 / len(neutral)
    return change


def _to_basis(own: int, states: int) -> Float[np.ndarray, "new old"]:
    """From |a><b|, and from the identity that normal order has taken out, to ``site_basis``."""
    basis = basis_of_first_states(states, own)
    norms = np.sum(basis**2, (1, 2), keepdims=True)
    duals = np.pad(basis / np.where(norms > 0, norms, 1), [(0, 0), *[(0, states - own)] * 2])
    return np.column_stack([duals.reshape(states**2, -1), np.arange(states**2) == 0])


def _total_charge(codes: Codes, charges: Sequence[Sequence[int]], states: int) -> np.ndarray:
    """The least total charge at which each product of |a><b| acts, before or after it does."""
    by_code = np.zeros((2, len(charges), states**2 + 1), int)  # the identity has no charge
    for place, of_site in enumerate(charges):
        filled = np.pad(of_site, (0, states - len(of_site)))
        by_code[:, place, :-1] = np.repeat(filled, states), np.tile(filled, states)
    return by_code[:, np.arange(len(charges)), codes].sum(-1).max(0)


def _as_fermions(stage: _Stage) -> _Stage:
    """Products of spins as products of fermions, whose Jordan-Wigner strings are taken off."""
    codes = stage.codes
    flips = changes_of(codes, 2) != 0
    opens_string = np.cumsum(flips, -1) % 2 == 1
    is_string = opens_string & ~flips
    minus_signs = is_string.sum(-1) + np.sum(opens_string & (codes == 2), -1)
    each = np.arange(len(codes))
    return stage.then(np.where(is_string, 3 - codes, codes), Map(each, each, (-1.0) ** minus_signs))


def transform_of(
    after: Int[np.ndarray, "element site"],
    before: Int[np.ndarray, "element site"],
    charges: Sequence[Sequence[int]],
    up_to: int,
    states: int,
    fermionic: bool = False,
) -> tuple[Transform, Codes]:
    """The map from the elements <after| H |before> to the coefficients, and their products.

    Args:
        after: The states of the sites in the row of each element.
        before: The states of the sites in its column.
        charges: For each site, the charge of each of its states.
        up_to: Up to this total charge, every element that is not given is zero.
        states: The most states of any site, by which the codes are counted.
        fermionic: Whether the sites are modes of fermions.
    """
    stage = _Stage((after * states + before).astype(np.int16), [])
    for place, of_site in enumerate(charges):
        if any(of_site):
            codes, linear = stage.entries(place, _to_normal_order(of_site, states))
            stage = stage.chosen(codes, linear, _total_charge(codes, charges, states) <= up_to)
    for place, of_site in enumerate(charges):
        stage = stage.then(*stage.entries(place, _to_basis(len(of_site), states)))
    if fermionic:
        stage = _as_fermions(stage)
    each = np.arange(len(stage.codes))
    unchanged = Map(each, each, np.ones(len(each)))
    stage = stage.chosen(stage.codes, unchanged, is_listed(stage.codes, states))
    listed = [matrix.tocoo() for matrix in stage.matrices]
    return Transform([(Map(x.col, x.row, x.data), x.shape[0]) for x in listed]), stage.codes
