"""Products of Z, s+ and s-: the one form to which every sum of spin or fermion terms is brought.

For fermions s+ stands for c^dagger, s- for c and Z for 2 n - 1, multiplied in the order of their
sites. The Jordan-Wigner strings are added only when a matrix is built, so a product stays local.
"""

import collections
import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxflow.geometry.lattice import Sites, padded

LETTERS = {
    "x": [[0, 1], [1, 0]],
    "y": [[0, -1j], [1j, 0]],
    "z": [[1, 0], [0, -1]],
    "+": [[0, 1], [0, 0]],
    "-": [[0, 0], [1, 0]],
    "n": [[1, 0], [0, 0]],
}


class Ladder(NamedTuple):
    """The sites of the Z, the s+ and the s- in one operator X^dagger (Eq. xxqqdagger)."""

    z: Sites
    plus: Sites
    minus: Sites

    @property
    def flipped(self) -> Sites:
        return tuple(sorted(self.plus + self.minus))

    @property
    def sites(self) -> Sites:
        """All the sites on which it acts, ascending."""
        return tuple(sorted(self.z + self.plus + self.minus))

    @property
    def leads(self) -> bool:
        """True for one of X^dagger and X: that whose first flipped site is raised."""
        return bool(self.plus) and self.plus[0] == self.flipped[0]

    def adjoint(self, fermionic: bool) -> tuple["Ladder", int]:
        """The adjoint, and the sign of putting its fermions back in order."""
        count = len(self.plus) + len(self.minus)
        return Ladder(self.z, self.minus, self.plus), (-1) ** (fermionic * (count // 2))

    def with_strings(self) -> tuple["Ladder", int]:
        """A product of fermions as one of spins, and its sign (Eq. jordanwigner)."""
        ends = self.flipped
        # Each fermion brings -Z to every site before it, so pairs of them cancel outside the pair.
        string = {i for a, b in zip(ends[::2], ends[1::2], strict=True) for i in range(a + 1, b)}
        lowered = sum(site in self.minus for site in ends[::2])
        z = tuple(sorted(string.symmetric_difference(self.z)))
        return self._replace(z=z), (-1) ** (len(string) + lowered)


def reordering_sign(sites: Sequence[int]) -> int:
    """The sign of sorting fermions by their sites; those on one site keep their order."""
    return (-1) ** sum(a > b for a, b in itertools.combinations(sites, 2))


@functools.lru_cache(maxsize=1024)
def _expand_ranked(letters: str, ranks: Sites, fermionic: bool) -> list[tuple[Ladder, complex]]:
    odd = [
        rank for rank, letter in zip(ranks, letters, strict=True) if fermionic and letter in "+-"
    ]
    choices = []
    for site in range(max(ranks, default=-1) + 1):
        factors = [LETTERS[x] for x, rank in zip(letters, ranks, strict=True) if rank == site]
        (a, b), (c, d) = np.linalg.multi_dot([np.eye(2), *map(np.array, factors)])
        parts = {"1": (a + d) / 2, "z": (a - d) / 2, "+": b, "-": c}
        choices.append([part for part in parts.items() if part[1] != 0])
    return [
        (
            Ladder(*(tuple(k for k, (x, _) in enumerate(picked) if x == kind) for kind in "z+-")),
            complex(reordering_sign(odd) * np.prod([weight for _, weight in picked])),
        )
        for picked in itertools.product(*choices)
    ]


def expand(letters: str, sites: Sequence[int], fermionic: bool) -> list[tuple[Ladder, complex]]:
    """A product of ``letters`` as a sum of ladders with their weights. Sites may repeat."""
    distinct = sorted(set(sites))
    ranked = _expand_ranked(letters, tuple(map(distinct.index, sites)), fermionic)
    return [
        (Ladder(*(tuple(distinct[k] for k in part) for part in ladder)), weight)
        for ladder, weight in ranked
    ]


def is_hermitian(letters: str, sites: Sequence[int], fermionic: bool) -> bool:
    adjoint = letters[::-1].translate(str.maketrans("+-", "-+"))
    return dict(expand(letters, sites, fermionic)) == dict(expand(adjoint, sites[::-1], fermionic))


def range_of_mean(letters: str, sites: Sequence[int], fermionic: bool) -> tuple[float, float]:
    """The least and the greatest mean of a product. Of a complex mean they bound the size.

    Up to a phase, the product has on each site a Pauli matrix, a projector, s+, s- or 1.
    """
    terms = dict(expand(letters, sites, fermionic))
    if not terms:
        return 0.0, 0.0
    always_raised = set.intersection(*(set(ladder.plus) for ladder in terms))
    always_lowered = set.intersection(*(set(ladder.minus) for ladder in terms))
    if always_raised or always_lowered:
        return -0.5, 0.5
    trace = terms.get(Ladder((), (), ()), 0j)
    if trace.real == 0:
        return -1.0, 1.0
    return (0.0, 1.0) if trace.real > 0 else (-1.0, 0.0)


def distinct_flips(flipped: Iterable[Sites]) -> tuple[Sites, ...]:
    """Each of the ``flipped`` sets of sites once, in the order of ``Space.flips``."""
    return tuple(sorted(set(flipped), key=lambda sites: (len(sites), sites[-1] - sites[0], sites)))


class Catalogue:
    """The terms of a sparse Hamiltonian: ``products`` of Z, constant first, and ``ladders``."""

    def __init__(self, products: list[Sites], ladders: list[Ladder]) -> None:
        self.products, self.ladders = tuple(products), tuple(ladders)
        self._hash = hash((self.products, self.ladders))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Catalogue) and self.products == other.products
        return self is other or (same and self.ladders == other.ladders)  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return f"Catalogue({len(self.products)} products, {len(self.ladders)} ladders)"

    @functools.cached_property
    def index(self) -> dict[Sites, int]:
        return {sites: k for k, sites in enumerate(self.products)}

    @functools.cached_property
    def most_on_a_bond(self) -> int:
        """The largest number of ladders that flip the same sites."""
        return max(collections.Counter(ladder[1:] for ladder in self.ladders).values())

    @functools.cached_property
    def flipped(self) -> tuple[Sites, ...]:
        """The sites that each ladder flips."""
        return tuple(ladder.flipped for ladder in self.ladders)

    @functools.cached_property
    def flips(self) -> tuple[Sites, ...]:
        """The sets of sites that the ladders flip; on a chain, in the order of its bonds."""
        return distinct_flips(self.flipped)

    @functools.cached_property
    def links(self) -> list[tuple[int, int]]:
        """Each pair of sites on which one of the terms acts."""
        supports = {*self.products, *(ladder.sites for ladder in self.ladders)}
        return sorted({pair for sites in supports for pair in itertools.combinations(sites, 2)})

    @functools.cached_property
    def padded(self) -> Int[np.ndarray, "factor product"]:
        """The sites of each product, filled up with -1."""
        return padded(self.products).T
