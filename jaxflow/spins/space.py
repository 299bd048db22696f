"""The configurations of a model, placed on its lattice and joined by what it flips."""

import collections
import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Int

from jaxflow.geometry.lattice import Lattice, Sites
from jaxflow.spins.basis import Basis, configurations
from jaxflow.spins.edges import Edges, Indices


class Listing(NamedTuple):
    """The tables from which a model works out its matrix elements."""

    spins: Int[Indices, "site configuration"]
    edges: Edges


@dataclasses.dataclass(frozen=True, kw_only=True)
class Space(Basis):
    """A basis, with the geometry and the flips that a model brings to it."""

    lattice: Lattice
    flips: tuple[Sites, ...]
    """Each set of sites that one of the model's terms flips."""
    conserving: bool = True
    """Whether the flips keep the number of up spins."""
    fermionic: bool = False

    @classmethod
    def chain(cls, n_sites: int, periodic: bool = False) -> Self:
        """The space of an XXZ chain, whose terms flip the two sites of each bond."""
        lattice = Lattice.chain(n_sites, periodic)
        return cls(n_sites, lattice=lattice, flips=lattice.bonds)

    def __repr__(self) -> str:
        return f"Space({self.lattice}, n_up={self.n_up})"

    @property
    def periodic(self) -> bool:
        return self.lattice.periodic

    @property
    def bonds(self) -> list[tuple[int, int]]:
        return list(self.lattice.bonds)

    @property
    def n_bonds(self) -> int:
        return len(self.lattice.bonds)

    @property
    def is_chain(self) -> bool:
        """Whether this is the space of an XXZ chain, to which the paper's tensors belong."""
        is_line = self.lattice.has_axes and len(self.lattice.shape) == 1
        plain = self.conserving and not self.fermionic and is_line
        return plain and self.flips == self.lattice.bonds

    def sector(self, n_up: object) -> Self:
        if n_up is not None and not self.conserving:
            raise ValueError(f"n_up = {n_up}, but this model does not conserve it; leave it out.")
        return super().sector(n_up)

    def largest_sector(self) -> Self:
        return super().largest_sector() if self.conserving else self

    def sectors(self) -> list[Self]:
        return super().sectors() if self.conserving else [self]

    def count_edges(self, flipped: int) -> int:
        """The number of pairs of configurations that differ on ``flipped`` given sites."""
        if not self.conserving:
            return self.size // 2
        return 0 if flipped % 2 else self.count(flipped) * _balanced(flipped) // 2

    @functools.cached_property
    def n_edges(self) -> int:
        sizes, counts = np.unique([len(sites) for sites in self.flips], return_counts=True)
        return sum(self.count_edges(int(k)) * int(n) for k, n in zip(sizes, counts, strict=True))

    def flip_triples(self) -> Iterator[tuple[Sites, Sites]]:
        """Each pair of the model's flips that, one after the other, make a third of them."""
        known = set(map(frozenset, self.flips))
        touching: dict[int, list[Sites]] = collections.defaultdict(list)
        for sites in self.flips:
            earlier = dict.fromkeys(other for site in sites for other in touching[site])
            yield from ((other, sites) for other in earlier if {*other} ^ {*sites} in known)
            for site in sites:
                touching[site].append(sites)

    def flipping(self, flips: tuple[Sites, ...]) -> Edges:
        """The positions u < v of the configurations that each of ``flips`` joins, in turn."""
        labels, stop = self.labels, 0
        u, v = np.empty((2, sum(self.count_edges(len(sites)) for sites in flips)), np.int32)
        for sites in flips:
            mask = self.mask(*sites)
            lower = labels & self.mask(sites[0]) == 0
            if self.conserving:
                lower &= 2 * np.bitwise_count(labels & mask) == len(sites)
            start, stop = stop, stop + self.count_edges(len(sites))
            u[start:stop] = np.flatnonzero(lower)
            ends = labels[u[start:stop]] ^ mask
            v[start:stop] = ends if self.n_up is None else np.searchsorted(labels, ends)
        return Edges(u, v)

    def edges(self) -> Edges:
        """The pairs of configurations u < v that the model's own terms join."""
        return self.flipping(self.flips)

    def listing(self) -> Listing:
        return Listing(self.spins(), self.edges())

    @property
    def surroundings(self) -> Int[np.ndarray, " edge"]:
        """On a chain, the labels of the other N - 2 sites for the edges of any one bond."""
        return configurations(self.n_sites - 2, None if self.n_up is None else self.n_up - 1)


def _balanced(sites: int) -> int:
    return Basis(sites, sites // 2).size
