"""Which coefficients ``Truncated`` keeps, and which of them multiply into which."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from jaxflow.geometry.lattice import Sites
from jaxflow.spins.catalogue import Catalogue, Ladder
from jaxflow.spins.space import Space


class Products(NamedTuple):
    """Index tables. A "gap" is one coefficient of a bond's d = 2 (H^(1,0) - H^(0,1))."""

    fields: Any
    """Where the chain's own h, Jzz and J stand."""
    interactions: Any
    hoppings: Any
    left: Any
    """The two diagonal terms of each gap; one past the last term stands for a missing one."""
    right: Any
    gap_bond: Any
    hop_bond: Any
    a: Any
    """The hopping terms a and b, whose product has the Z of ``gap``."""
    b: Any
    gap: Any


class Neighbourhoods(NamedTuple):
    """Each hopping term and gap as an index into (bonds, 2^sites near a bond), flattened."""

    hops: Any
    gaps: Any


def _subsets(sites: list[int], most: int) -> list[Sites]:
    sizes = range(min(most, len(sites)) + 1)
    return [chosen for size in sizes for chosen in itertools.combinations(sites, size)]


def near(basis: Space, bond: int, distance: int) -> list[int]:
    """The other sites within ``distance`` of a bond."""
    n, distance = basis.n_sites, min(distance, basis.n_sites)
    around = range(bond - distance, bond + 2 + distance)
    sites = {i % n for i in around if basis.periodic or 0 <= i < n}
    return sorted(sites - {bond, (bond + 1) % n})


def _extent(basis: Space, sites: list[int]) -> int:
    """The fewest consecutive sites that cover the ascending ``sites``."""
    gaps = [b - a for a, b in itertools.pairwise(sites)] if basis.periodic else []
    return basis.n_sites + 1 - max([sites[0] + basis.n_sites - sites[-1], *gaps])


@functools.lru_cache(maxsize=8)
def catalogue(n_sites: int, periodic: bool, order: int, reach: int) -> Catalogue:
    basis, reach = Space.chain(n_sites, periodic), min(reach, n_sites)
    products: set[Sites] = {(), *basis.bonds}
    for first in range(n_sites):
        rest = [i % n_sites for i in range(first + 1, first + reach) if periodic or i < n_sites]
        products |= {tuple(sorted((first, *others))) for others in _subsets(rest, order - 1)}
    ladders = [
        Ladder(z, (i,), (j,))
        for bond, (i, j) in enumerate(basis.bonds)
        for z in _subsets(near(basis, bond, reach - 2), order)
        if not z or _extent(basis, sorted((i, j, *z))) <= reach
    ]
    return Catalogue(sorted(products), ladders)


def count_terms(n_sites: int, order: int, reach: int) -> tuple[int, int]:
    """Upper bounds on the diagonal terms of a site and the hopping terms of a bond."""
    reach = min(reach, n_sites)
    free, sizes = max(reach - 2, 0), range(min(order, reach) + 1)
    diagonal = 1 + sum(math.comb(reach - 1, size) for size in sizes[:-1])
    placed = sum(math.comb(free, size) * (size + 1) for size in sizes)
    return diagonal, min(placed, sum(math.comb(n_sites - 2, size) for size in sizes))


def _mask(sites: Sites) -> int:
    return sum(1 << site for site in sites)


def multiplication(basis: Space, terms: Catalogue) -> tuple[Products, list[tuple[int, int]]]:
    """The tables of Eq. hldiagflowcoef and jtodacoef, and the (bond, mask) of each gap."""
    index = {_mask(sites): k for k, sites in enumerate(terms.products)}
    missing = len(index)
    by_bond = itertools.groupby(enumerate(terms.ladders), lambda entry: entry[1][1:])
    gaps: list[tuple[int, int]] = []
    ends, triples, hop_bond, bare = [], [], [], []
    for bond, (((i,), (j,)), entries) in enumerate(by_bond):
        hops = [(k, _mask(ladder.z)) for k, ladder in entries]
        bare.append(hops[0][0])
        hop_bond += [bond] * len(hops)
        gap_of = {}
        for mask in sorted({a ^ b for _, a in hops for _, b in hops}):
            pair = index.get(mask | 1 << i, missing), index.get(mask | 1 << j, missing)
            if pair != (missing, missing):
                gap_of[mask] = len(gaps)
                gaps.append((bond, mask))
                ends.append(pair)
        found = [(ka, kb, gap_of[a ^ b]) for ka, a in hops for kb, b in hops if a ^ b in gap_of]
        triples.append(np.array(found, np.int32))
    columns = (
        [terms.index[(i,)] for i in range(basis.n_sites)],
        [terms.index[bond] for bond in basis.bonds],
        bare,
        *zip(*ends, strict=True),
        [bond for bond, _ in gaps],
        hop_bond,
        *np.concatenate(triples).T,
    )
    return Products(*(np.array(column, np.int32) for column in columns)), gaps


def neighbourhood_size(basis: Space, reach: int) -> int:
    """The most sites on which a bond's J and d can depend."""
    return min(2 * max(reach - 1, 1), basis.n_sites - 2)


def locate(sites_of_bond: list[list[int]], width: int, terms: list[tuple[int, int]]) -> np.ndarray:
    """Each (bond, mask) as an index into (bonds, 2^width), over that bond's listed sites."""
    return np.array(
        [
            bond << width
            | sum(1 << (width - 1 - k) for k, i in enumerate(sites_of_bond[bond]) if mask >> i & 1)
            for bond, mask in terms
        ]
    )


def hop_masks(terms: Catalogue, basis: Space) -> list[tuple[int, int]]:
    """The (bond, mask) of each hopping term."""
    bond_of: dict[Sites, int] = {pair: bond for bond, pair in enumerate(basis.bonds)}
    return [(bond_of[ladder.plus + ladder.minus], _mask(ladder.z)) for ladder in terms.ladders]
