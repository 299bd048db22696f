"""The diagonal Hamiltonian of a large system, added up from those of its clusters."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.batches.arrays import add_at, as_array, constant, library
from jaxflow.geometry.boxes import Boxes
from jaxflow.geometry.covers import Contribution, Cover, Family, add_up
from jaxflow.geometry.lattice import Sites
from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.hamiltonians.sparse import SparseHamiltonian
from jaxflow.models.base import Remainder
from jaxflow.spins import walsh
from jaxflow.spins.basis import Basis
from jaxflow.spins.catalogue import Catalogue, Ladder
from jaxflow.spins.space import Space


class WindowHamiltonian(SparseHamiltonian):
    """The diagonal part that ``Windows`` and ``Clusters`` add up.

    Attributes:
        change: For each window, the root mean square of what its full width added to the narrower
            windows inside it. Resonances show as peaks. On a lattice the windows are listed row by
            row, and the width is that along the first axis on which there are several. For
            ``Clusters`` it is, for each site, the root mean square of what the last size added to
            the terms on that site.
        residual: What stands for I2_off: the same sum over clusters, and at least the worst one's.
    """

    change: Float[Array, "*batch window"]
    residual: Float[Array, "*batch"]

    @property
    def i2_off(self) -> Float[Array, "*batch"]:
        return self.residual

    def to_matrix(self) -> Inexact[Array, "*batch row column"]:
        return Hamiltonian.to_matrix(self)

    def _flip(self, ladder: Ladder) -> Inexact[Array, "*batch"]:
        raise ValueError(
            "Windows and Clusters keep only the diagonal of H(l), and so no flips; use the scheme "
            "Closed, Span, Truncated or Exact."
        )


class Diagonal(NamedTuple):
    """All that the sum needs of the flow of a cluster."""

    energies: Float[Array, "*batch configuration"]
    i2_off: Float[Array, "*batch"]


def diagonal_of(cluster: Hamiltonian) -> Diagonal:
    return Diagonal(cluster.energies, cluster.i2_off)


Diagonals = Mapping[Family, Diagonal]
"""Those of each family, whose clusters lie along the last of the leading axes."""


@functools.lru_cache(maxsize=8)
def _catalogue(
    families: tuple[Family, ...], bare: tuple[Sites, ...]
) -> tuple[Catalogue, dict[Family, Int[np.ndarray, " entry"]]]:
    """Every product of Z within a cluster, and where each product of each cluster stands in it."""
    index: dict[Sites, int] = {}
    numbers = {}
    for family in families:
        found = []
        for sites in family.sites.tolist():
            subsets: list[Sites] = [()]
            for site in reversed(sites):
                subsets += [(site, *subset) for subset in subsets]
            ordered = subsets if sites == sorted(sites) else (tuple(sorted(x)) for x in subsets)
            found += [index.setdefault(subset, len(index)) for subset in ordered]
        numbers[family] = np.array(found, np.int32)
    for product in bare:
        index.setdefault(product, len(index))
    return Catalogue(list(index), []), numbers


def coefficients_by(
    covers: list[Cover], diagonals: Diagonals, remainder: Remainder
) -> tuple[Catalogue, list[Float[Array, "*batch product"]]]:
    """The products of Z, and their coefficients by each cover. Those of ``remainder`` stay bare."""
    families = tuple(dict.fromkeys(family for cover in covers for family in cover.counts))
    catalogue, numbers = _catalogue(families, remainder.products)
    contributions = []
    for family in families:
        energies = diagonals[family].energies
        values = walsh.to_coefficients(library(energies).asarray(energies))
        cluster = np.repeat(np.arange(len(family.sites)), values.shape[-1])
        flat = values.reshape(*values.shape[:-2], len(cluster))
        contributions.append(Contribution(family, cluster, numbers[family], flat))

    # An axis of saved points may follow the realizations.
    xp = library(remainder.coefficients)
    bare = xp.asarray(remainder.coefficients, flat.dtype)
    bare = xp.expand_dims(bare, tuple(range(bare.ndim - 1, flat.ndim - 1)))
    places = np.array([catalogue.index[sites] for sites in remainder.products], int)
    start = add_at(len(catalogue.products), places, bare)
    return catalogue, [add_up(start, contributions, cover) for cover in covers]


def summed(
    basis: Space,
    cover: Cover,
    diagonals: Diagonals,
    catalogue: Catalogue,
    coefficients: Float[Array, "*batch product"],
    change: Float[Array, "*batch window"],
) -> WindowHamiltonian:
    """The Hamiltonian with these ``coefficients``, and the residual that its clusters leave."""
    xp = library(list(diagonals.values()), coefficients)
    contributions = []
    for family in cover.counts:
        cluster = np.arange(len(family.sites))
        contributions.append(Contribution(family, cluster, 0 * cluster, diagonals[family].i2_off))
    total = add_up(np.zeros(1, coefficients.dtype), contributions, cover)[..., 0]
    worst = xp.max(xp.asarray(diagonals[cover.largest].i2_off), -1)
    arrays = coefficients, coefficients[..., :0], change, xp.maximum(total, worst)
    coefficients, none, change, residual = (as_array(x, list(diagonals.values())) for x in arrays)
    return WindowHamiltonian(basis, coefficients, none, catalogue, change, residual)


def inner_windows(boxes: Boxes) -> list[tuple[Boxes, int, Int[np.ndarray, " axis"]]]:
    """A window and the narrower ones that its weight takes off: each with its sign and shift."""
    scores = (np.array(boxes.placings) > 1) * (1 + (np.array(boxes.sides) > 1))
    along = np.eye(len(scores), dtype=int)[np.argmax(scores)]
    rule = (0, 1, 0), (1, -1, 0), (1, -1, 1), (2, 1, 1)
    listed = [(boxes.shorter(less * along), sign, shift * along) for less, sign, shift in rule]
    return [inner for inner in listed if min(inner[0].sides) > 0]


def change_of_windows(boxes: Boxes, diagonals: Diagonals) -> Float[Array, "*batch window"]:
    """The root mean square of what each window adds to the narrower ones inside it."""
    xp = library(list(diagonals.values()))
    down = Basis(boxes.size).spins() < 0
    added = 0
    for inner, sign, shift in inner_windows(boxes):
        places = boxes.inside.site_at(inner.inside.coordinates + shift)
        configuration = (1 << np.arange(len(places))[::-1]) @ down[places]
        window = inner.at(boxes.corners + shift)
        energies = xp.asarray(constant(diagonals[inner].energies))
        added = added + sign * energies[..., window[:, None], configuration]
    return xp.sqrt(xp.mean(added**2, -1))


def change_on_sites(
    n_sites: int, catalogue: Catalogue, added: Float[Array, "*batch product"]
) -> Float[Array, "*batch site"]:
    """The root mean square of the terms on each site, if they have the coefficients ``added``."""
    factor, product = np.nonzero(catalogue.padded >= 0)
    xp = library(added)
    squares = xp.asarray(constant(added))[..., product] ** 2
    return xp.sqrt(add_at(n_sites, catalogue.padded[factor, product], squares))
