"""The matrices that the letters of a qudit model stand for."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

Matrix = Inexact[np.ndarray, "state state"]


def bosonic(states: int) -> dict[str, Matrix]:
    """b+, b and n on the lowest ``states`` states of a boson."""
    lowering = np.diag(np.sqrt(np.arange(1.0, states)), 1)
    return {"+": lowering.T.copy(), "-": lowering, "n": np.diag(np.arange(states, dtype=float))}


def _parts_of_boson(states: int) -> Float[np.ndarray, "state state 4"]:
    return np.stack([np.eye(states), *bosonic(states).values()], -1)


class Spread(NamedTuple):
    """Where the mean of a product can lie. Of a complex mean the bounds limit the size."""

    low: float
    high: float
    is_hermitian: bool


@dataclasses.dataclass(frozen=True, repr=False)
class Letters:
    """The letters whose matrices are known, and the same on every site. They can be hashed."""

    names: str
    states: int
    elements: bytes

    @classmethod
    def of(cls, matrices: Mapping[str, Matrix], states: int) -> "Letters":
        stacked = np.array(list(matrices.values()), complex) + 0  # which turns -0 into 0
        return cls("".join(matrices), states, stacked.tobytes())

    def __repr__(self) -> str:
        return f"Letters({self.names!r}, {self.states} states)"

    @functools.cached_property
    def matrices(self) -> dict[str, Matrix]:
        stacked = np.frombuffer(self.elements, complex).reshape(-1, self.states, self.states)
        return {k: x if x.imag.any() else x.real for k, x in zip(self.names, stacked, strict=True)}

    @functools.cached_property
    def z(self) -> Float[np.ndarray, " state"]:
        """What stands for Z in each state: the diagonal letter z or n, or else its number."""
        for name in "zn":
            matrix = self.matrices.get(name)
            if matrix is not None and np.array_equal(matrix, np.diag(matrix.diagonal().real)):
                return matrix.diagonal().real
        return np.arange(self.states, dtype=float)

    @functools.cached_property
    def of_bosons(self) -> dict[str, Inexact[np.ndarray, "4"]]:
        """The letters that are sums of 1, b+, b and n, with the weights of those four.

        There are none unless + or - is that of a boson.
        """
        known = bosonic(self.states)
        if not any(x in self.matrices and np.allclose(self.matrices[x], known[x]) for x in "+-"):
            return {}
        parts, found = _parts_of_boson(self.states), {}
        for name, matrix in self.matrices.items():
            corner = matrix[0, 0]
            weights = np.array([corner, matrix[1, 0], matrix[0, 1], matrix[1, 1] - corner])
            if np.allclose(parts @ weights, matrix, 1e-6, 1e-12 * abs(matrix).max()):
                found[name] = weights
        return found

    def with_states(self, states: int) -> "Letters":
        """The letters of a boson continued to more ``states``, and the others filled up with 0."""
        wider = {name: np.pad(x, (0, states - self.states)) for name, x in self.matrices.items()}
        continued = {name: _parts_of_boson(states) @ x for name, x in self.of_bosons.items()}
        return Letters.of(wider | continued, states)

    def on_each_site(
        self, letters: str, sites: Sequence[int], states: Sequence[int]
    ) -> dict[int, Matrix]:
        """A product as one matrix for each of its sites. Each letter has its ``states``."""
        factors: dict[int, Matrix] = {}
        for letter, site, kept in zip(letters, sites, states, strict=True):
            factors[site] = factors.get(site, np.eye(kept)) @ self.matrices[letter][:kept, :kept]
        return factors


def spread_of(factors: Sequence[Matrix]) -> Spread:
    """The range of the mean of the Kronecker product of ``factors``."""
    # A matrix is Hermitian just if Tr(A A) = Tr(A+ A), and traces factorize.
    square = math.prod(complex(np.trace(x @ x)) for x in factors).real
    is_hermitian = math.isclose(square, math.prod(np.sum(abs(x) ** 2) for x in factors))
    if not all(np.allclose(x, x.conj().T) for x in factors):
        norm = math.prod(float(np.linalg.norm(x, 2)) for x in factors)
        return Spread(-norm, norm, is_hermitian)
    ends = (np.linalg.eigvalsh(x)[[0, -1]].tolist() for x in factors)
    corners = [math.prod(corner) for corner in itertools.product(*ends)]
    return Spread(min(corners), max(corners), is_hermitian)
