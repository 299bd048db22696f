"""An orthogonal basis for the operators of a site, and lists of products of those.

The operator with the code a d + b is |a><b| if a and b differ. The code 0 is the identity. The code
m d + m is diagonal and has no trace: it is 1 / m in the first m states, and -1 in the state m. So
the basis of a site with fewer than d states is a part of this one. For two states the codes from 0
to 3 are 1, s+, s- and Z.
"""

import functools

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxflow.geometry.covers import Rows
from jaxflow.support.integer_rows import find_rows, with_width

SPIN_LETTERS = "1+-z"
"""The letter of each code, for two states."""

Codes = Int[np.ndarray, "product factor"]
"""The code of each factor of each product. A short product may be filled up with 0."""


@functools.cache
def site_basis(states: int) -> Float[np.ndarray, "code state state"]:
    """The matrix of each code."""
    basis = np.eye(states**2).reshape(-1, states, states)
    basis[0] = np.eye(states)
    for m in range(1, states):
        basis[m * states + m, range(m), range(m)] = 1 / m
        basis[m * states + m, m, m] = -1
    return basis


def basis_of_first_states(states: int, own: int) -> Float[np.ndarray, "code own own"]:
    """``site_basis`` on a site that has only its ``own`` first states. Other codes have zeros."""
    exists = np.maximum(*np.divmod(np.arange(states**2), states)) < own
    return site_basis(states)[:, :own, :own] * exists[:, None, None]


def changes_of(codes: Codes, states: int) -> Int[np.ndarray, "product factor"]:
    """By how many states each factor raises its site."""
    return np.subtract(*np.divmod(codes, states))


def pauli_shares(codes: Codes, states: int) -> Float[np.ndarray, " product"]:
    """The size of the Pauli terms in each product with its adjoint. Qudits count like spins.

    A product with many flips joins few configurations, and so weighs less than its coefficient.
    """
    flips = np.count_nonzero(changes_of(codes, states), -1)
    return 0.5 ** np.maximum(flips - 1, 0)


def adjoint_codes(codes: Codes, states: int) -> Codes:
    """The code of the adjoint of each factor."""
    after, before = np.divmod(codes, states)
    return before * states + after


def is_listed(codes: Codes, states: int) -> Bool[np.ndarray, " product"]:
    """Whether a list holds each product, and not its adjoint: it does not begin by raising."""
    changes = with_width(changes_of(codes, states), max(codes.shape[1], 1))
    return changes[np.arange(len(codes)), np.argmax(changes != 0, -1)] <= 0


def adjoint_signs(codes: Codes, fermionic: bool) -> Int[np.ndarray, " product"]:
    """The sign of putting the fermions of each product's adjoint back in order."""
    if not fermionic:
        return np.ones(len(codes), int)
    return 1 - 2 * (np.count_nonzero(changes_of(codes, 2), -1) // 2 % 2)


def factors_of(sites: Rows, codes: Codes, states: int) -> Rows:
    """One number for each site with its code. The identity gets -1."""
    return np.where(codes == 0, -1, sites * states**2 + codes)


def without_identities(codes: Codes) -> tuple[Rows, Codes]:
    """The places and the codes of the factors that are not the identity, moved to the front."""
    width = int(np.count_nonzero(codes, -1).max(initial=0))
    places = np.argsort(codes == 0, -1, kind="stable")[:, :width]
    return places, np.take_along_axis(codes, places, -1)


class OperatorProducts:
    """Products of basis operators on ascending sites. It can be hashed, and so be static.

    The constant comes first. Of a product and its adjoint, only the one that ``is_listed`` is here.
    """

    def __init__(self, factors: Rows, states: int) -> None:
        width = max(int(np.sum(np.any(factors >= 0, 0))), 1)
        self.factors = np.ascontiguousarray(with_width(factors, width), np.int32)
        self.states = states

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.factors.tobytes(), self.states))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if self is other or not isinstance(other, OperatorProducts):
            return self is other
        return self.states == other.states and np.array_equal(self.factors, other.factors)

    def __reduce__(self) -> tuple[type, tuple[np.ndarray, int]]:
        return type(self), (self.factors, self.states)  # another process hashes bytes otherwise

    def __len__(self) -> int:
        return len(self.factors)

    def __repr__(self) -> str:
        return f"OperatorProducts({len(self)})"

    def __getitem__(self, chosen: np.ndarray) -> "OperatorProducts":
        return OperatorProducts(self.factors[chosen], self.states)

    @functools.cached_property
    def sites(self) -> Rows:
        """The sites of each product, filled up with -1."""
        return self.factors // self.states**2

    @functools.cached_property
    def codes(self) -> Codes:
        """The codes of each product, filled up with 0."""
        return np.maximum(self.factors, 0) % self.states**2

    @property
    def lengths(self) -> Int[np.ndarray, " product"]:
        """The number of sites on which each product acts."""
        return np.sum(self.factors >= 0, -1)

    def find(self, factors: Rows) -> Int[np.ndarray, " wanted"]:
        """The number of each product in this list, or -1 if it is not there."""
        width = max(factors.shape[1], 1)
        factors = with_width(factors, width)
        is_candidate = np.isin(self.factors[:, 0], factors[:, 0]) & (self.lengths <= width)
        candidates = np.append(np.flatnonzero(is_candidate), -1)
        return candidates[find_rows(with_width(self.factors[is_candidate], width), factors)]
