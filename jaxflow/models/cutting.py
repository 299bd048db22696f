"""Which terms of a model go into which cluster, as linear maps of their coefficients."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxflow.geometry.covers import Cover, Family, Rows
from jaxflow.geometry.lattice import padded
from jaxflow.models.maps import Map
from jaxflow.spins.catalogue import Catalogue, Ladder, reordering_sign

_Z, _PLUS, _MINUS = range(3)
"""What a term has on a site, in the order of the fields of a ``Ladder``."""


class CutTerms(NamedTuple):
    """From the terms of a model to those of a family of clusters."""

    terms: list[Ladder]
    """The terms that occur in any cluster, numbered as there. All the clusters share this list."""
    linear: Map
    """From the coefficients, and after them their conjugates, to those of each cluster in turn."""
    outside: Rows
    """For each entry of the map, the sites outside the cluster on which its term has a Z."""


def _sites_and_letters(terms: Sequence[Ladder]) -> tuple[Rows, Rows]:
    """The sites of each term, ascending, and what it has on each."""
    factors = [
        sorted((site, letter) for letter, sites in enumerate(term) for site in sites)
        for term in terms
    ]
    sites = padded([tuple(site for site, _ in term) for term in factors])
    letters = padded([tuple(letter for _, letter in term) for term in factors])
    return sites, letters


def _within(places: list[int], letters: list[int], fermionic: bool) -> tuple[Ladder, int, bool]:
    """The part of a term that lies in a cluster, its sign, and whether it became its adjoint."""
    factors = [(place, x) for place, x in zip(places, letters, strict=True) if place >= 0]
    parts = (sorted(place for place, x in factors if x == letter) for letter in (_Z, _PLUS, _MINUS))
    local = Ladder(*map(tuple, parts))
    sign = reordering_sign([place for place, x in factors if x != _Z]) if fermionic else 1
    if local.leads or not local.flipped:
        return local, sign, False
    local, turned = local.adjoint(fermionic)
    return local, sign * turned, True


def _cut_terms(
    terms: Sequence[Ladder], family: Family, fermionic: bool, frozen: bool, always: set[Ladder]
) -> CutTerms:
    sites, letters = _sites_and_letters(terms)
    term, cluster = family.touching(sites)
    places = family.places(cluster, sites[term])
    if frozen:  # a frozen spin outside can stand for a Z, but it cannot flip
        kept = np.all((places >= 0) | (letters[term] <= _Z), -1)
    else:
        kept = family.hold(cluster, sites[term])
    term, cluster, places = term[kept], cluster[kept], places[kept]

    # Few different patterns occur, so each is worked out only once.
    patterns, pattern = np.unique(np.hstack([places, letters[term]]), axis=0, return_inverse=True)
    width = sites.shape[1]
    parts = [_within(row[:width], row[width:], fermionic) for row in patterns.tolist()]
    listed = sorted({part[0] for part in parts} | always)
    index = {local: k for k, local in enumerate(listed)}
    table = np.array([(index[local], sign, turned) for local, sign, turned in parts], int)
    local, sign, turned = table.reshape(-1, 3)[pattern.ravel()].T

    linear = Map(term + turned * len(terms), cluster * len(listed) + local, sign.astype(float))
    return CutTerms(listed, linear, np.where(places < 0, sites[term], -1))


@functools.lru_cache(maxsize=64)
def cut_catalogue(
    catalogue: Catalogue, family: Family, fermionic: bool, frozen: bool
) -> tuple[Catalogue, CutTerms, CutTerms]:
    """The catalogue that the clusters share, and how its products and its ladders are cut."""
    diagonal = [Ladder(z, (), ()) for z in catalogue.products]
    products = _cut_terms(diagonal, family, fermionic, frozen, always={Ladder((), (), ())})
    ladders = _cut_terms(catalogue.ladders, family, fermionic, frozen, always=set())
    return Catalogue([term.z for term in products.terms], ladders.terms), products, ladders


@functools.lru_cache(maxsize=32)
def left_out(
    catalogue: Catalogue, cover: Cover
) -> tuple[Int[np.ndarray, " product"], Int[np.ndarray, " ladder"]]:
    """The products and the ladders that lie in no cluster. The constant is among the products."""
    products = np.flatnonzero(~cover.fits(catalogue.padded.T))
    ladders = np.flatnonzero(~cover.fits(padded([x.sites for x in catalogue.ladders])))
    return products, ladders
