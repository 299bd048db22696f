"""The configurations of a model, placed on its lattice and joined by what it flips."""

import collections
import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Inexact, Int

from jaxflow.geometry.lattice import Lattice, Sites, padded
from jaxflow.spins.basis import Basis, configurations
from jaxflow.spins.catalogue import LETTERS, is_hermitian, range_of_mean
from jaxflow.spins.edges import Edges, Indices
from jaxflow.spins.letters import Spread


class Listing(NamedTuple):
    """The tables from which a model works out its matrix elements."""

    spins: Int[Indices, "site configuration"]
    edges: Edges


class Action(NamedTuple):
    """An operator takes a configuration to the sum of ``weights`` times those at ``targets``."""

    targets: Int[np.ndarray, "*row target configuration"]
    weights: Inexact[np.ndarray, "*row target configuration"]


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

    @property
    def z(self) -> Float[np.ndarray, " state"]:
        """Z in each state of a site."""
        return np.array([1.0, -1.0])

    @property
    def alphabet(self) -> str:
        """The letters of which an observable can be made."""
        return "".join(LETTERS)

    @property
    def cut_off_sites(self) -> tuple[int, ...]:
        """The sites that hold a boson, whose higher states are left out."""
        return ()

    def with_states(self, states: Sequence[int]) -> Self:
        """This space with so many of the first states of each qudit. Spins stay as they are."""
        return dataclasses.replace(self, qudits=tuple(states)) if self.qudits else self

    def of_cluster(self, states: Sequence[int]) -> Self:
        """All the configurations of sites with so many ``states``, to count them by sector."""
        return dataclasses.replace(self, n_sites=len(states), n_up=None).with_states(states)

    def sector_number(self, n_up: Int[np.ndarray, "*batch"]) -> Int[np.ndarray, "*batch"]:
        """Which of all the ``sectors`` holds the configurations with this ``n_up``."""
        return n_up * self.conserving

    def numbered_sector(self, number: int) -> Self:
        """The sector with this ``sector_number``."""
        return self.sector(number) if self.conserving else self

    def sector_of_each(self) -> Int[np.ndarray, " configuration"]:
        """A number for each configuration, which is the same just within a sector."""
        return self.sector_number(self.digit_sums())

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

    def can_move(self, spins: Float[np.ndarray, "*batch site"]) -> bool:
        """Whether any flip of a conserving model acts on any of these configurations."""
        sites = padded(self.flips)
        return bool(np.any(np.sum(spins[..., sites], -1, where=sites >= 0) == 0))

    def listing(self) -> Listing:
        return Listing(self.spins(), self.edges())

    def action(self, letters: str, sites: Sequence[int]) -> Action:
        """What a product does to each configuration. The weight is 0 if it leaves the basis."""
        labels = self.labels
        factors = np.ones(self.size, np.complex64)
        for letter, site in zip(letters[::-1], sites[::-1], strict=True):
            flips = letter in "xy+-"
            down = (labels & self.mask(site) != 0).astype(int)
            factors *= np.array(LETTERS[letter])[down ^ flips, down]
            if flips and self.fermionic:  # each occupied mode before it gives a sign
                factors *= (-1.0) ** np.bitwise_count(~labels & self.mask(*range(site)))
            labels = labels ^ self.mask(site) * flips
        targets = np.minimum(np.searchsorted(self.labels, labels), self.size - 1)
        factors *= self.labels[targets] == labels
        return Action(targets[None], (factors if letters.count("y") % 2 else factors.real)[None])

    def spread(self, letters: str, sites: Sequence[int]) -> Spread:
        """Where the mean of a product can lie."""
        ranks = tuple(map(sorted(set(sites)).index, sites))
        return _spread(letters, ranks, self.fermionic)

    @property
    def surroundings(self) -> Int[np.ndarray, " edge"]:
        """On a chain, the labels of the other N - 2 sites for the edges of any one bond."""
        return configurations(self.n_sites - 2, None if self.n_up is None else self.n_up - 1)


@functools.lru_cache(maxsize=256)
def _spread(letters: str, sites: Sites, fermionic: bool) -> Spread:
    low, high = range_of_mean(letters, sites, fermionic)
    return Spread(low, high, is_hermitian(letters, sites, fermionic))


def _balanced(sites: int) -> int:
    return math.comb(sites, sites // 2)
