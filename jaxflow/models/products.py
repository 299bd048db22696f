"""Models that are sums of products of Z, s+ and s-: their matrix elements, and their clusters."""

import abc
import functools
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Int

from jaxflow.batches.arrays import AnyArray, as_array, common_part, library
from jaxflow.geometry.covers import Cover, Family
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.lattice import Sites
from jaxflow.models.base import Populations, Remainder, z_of
from jaxflow.models.cutting import CutTerms, cut_catalogue, left_out
from jaxflow.models.static import OneParticle, StaticModel
from jaxflow.spins import elements
from jaxflow.spins.catalogue import Catalogue
from jaxflow.spins.edges import Indices
from jaxflow.spins.space import Listing, Space


class Products(NamedTuple):
    """H = sum c Z...Z + sum (K X^dagger + h.c.), with ``coefficients`` c and ``amplitudes`` K."""

    catalogue: Catalogue
    coefficients: Float[Array, "*batch product"]
    amplitudes: Inexact[Array, "*batch ladder"]


@functools.lru_cache(maxsize=32)
def _graph(catalogue: Catalogue, n_sites: int) -> Graph:
    return Graph(catalogue.links, n_sites)


@functools.lru_cache(maxsize=64)
def _free_terms(
    catalogue: Catalogue,
) -> tuple[Int[np.ndarray, "2 field"], Int[np.ndarray, "3 hop"]]:
    """The number and the site of each field, and the number and the two sites of each hopping."""
    fields = [(k, *sites) for k, sites in enumerate(catalogue.products) if len(sites) == 1]
    hops = [
        (k, *term.plus, *term.minus)
        for k, term in enumerate(catalogue.ladders)
        if (len(term.z), len(term.plus), len(term.minus)) == (0, 1, 1)
    ]
    return np.array(fields, int).reshape(-1, 2).T, np.array(hops, int).reshape(-1, 3).T


class ProductModel(StaticModel):
    """A model that can list its products."""

    can_be_cut: ClassVar[bool] = True

    @abc.abstractmethod
    def products(self) -> Products: ...

    def listed_terms(self) -> Catalogue:
        """The catalogue of ``products``, which a model may know without its coefficients."""
        return self.products().catalogue

    def flips(self) -> Inexact[Array, "*batch ladder"]:
        return self.products().amplitudes

    def flipped_sites(self) -> tuple[Sites, ...]:
        return self.listed_terms().flipped

    def without_uniform_field(self) -> tuple["ProductModel", Float[AnyArray, "*batch"]]:
        catalogue, coefficients, amplitudes = self.products()
        is_field = np.array([len(sites) == 1 for sites in catalogue.products])
        if not self.basis.conserving or is_field.sum() < self.n_sites:
            return super().without_uniform_field()
        coefficients = library(coefficients).asarray(coefficients)
        field = common_part(coefficients[..., is_field])
        rest = coefficients - field[..., None] * is_field
        return CutModel(self.basis, catalogue, rest, amplitudes), field

    def norm_bound(self) -> Float[ArrayLike, "*batch"]:
        _, coefficients, amplitudes = self.products()
        return abs(coefficients[..., 1:]).sum(-1) + abs(amplitudes).sum(-1)

    def energies_of(
        self, basis: Space, spins: Int[Indices, "site configuration"]
    ) -> Float[Array, "*batch configuration"]:
        catalogue, coefficients, _ = self.products()
        products, _ = elements.masks_of(catalogue, basis.n_sites, basis.fermionic)
        return elements.of_sum(products, coefficients, spins, None)

    def hoppings_of(
        self, basis: Space, listing: Listing | None = None
    ) -> Inexact[Array, "*batch edge"]:
        catalogue, _, amplitudes = self.products()
        _, ladders = elements.masks_of(catalogue, basis.n_sites, basis.fermionic)
        return elements.of_sum(ladders, amplitudes, *(listing or basis.listing()))

    def elements(
        self, basis: Space
    ) -> tuple[Float[Array, "*batch configuration"], Inexact[Array, "*batch edge"]]:
        catalogue, coefficients, amplitudes = self.products()
        diagonal, edges = elements.sign_tables(catalogue, basis)
        return coefficients @ diagonal, amplitudes @ edges

    def has_hopping(self) -> bool:
        return bool(_free_terms(self.listed_terms())[1].size)

    def one_particle(self) -> OneParticle:
        """A field counts twice, as Z = 2 n - 1."""
        catalogue, coefficients, amplitudes = self.products()
        (field, site), (hop, row, column) = _free_terms(catalogue)
        return OneParticle(site, 2 * coefficients[..., field], row, column, amplitudes[..., hop])

    def graph(self) -> Graph:
        return _graph(self.listed_terms(), self.n_sites)

    def cut_out(self, family: Family, frozen: Populations | None) -> "ProductModel":
        catalogue, coefficients, amplitudes = self.products()
        fermionic = self.basis.fermionic
        shared, products, ladders = cut_catalogue(catalogue, family, fermionic, frozen is not None)

        def of_clusters(values: Array, cut: CutTerms) -> Inexact[Array, "*batch cluster term"]:
            xp = library(values, frozen)
            values = xp.asarray(values)
            fields = 1
            if frozen is not None:
                spins = xp.where(cut.outside < 0, 1, z_of(xp.asarray(frozen))[..., cut.outside])
                fields = xp.prod(spins, -1)
            shape = len(family.sites), len(cut.terms)
            sources = xp.concatenate([values, values.conj()], -1)
            flat = cut.linear(sources, shape[0] * shape[1], xp.asarray(fields, values.dtype))
            return as_array(flat.reshape(*self.batch_shape, *shape), like=self)

        space = Space(
            family.size,
            lattice=family.inside,
            flips=shared.flips,
            conserving=self.basis.conserving,
            fermionic=fermionic,
        )
        values = of_clusters(coefficients, products), of_clusters(amplitudes, ladders)
        return CutModel(space, shared, *values)

    def remainder(self, cover: Cover) -> Remainder:
        catalogue, coefficients, amplitudes = self.products()
        none = np.zeros(0, int)
        products, ladders = (none, none) if cover.is_whole else left_out(catalogue, cover)
        return Remainder(
            tuple(catalogue.products[k] for k in products),
            coefficients[..., products],
            tuple(catalogue.ladders[k].sites for k in ladders),
            amplitudes[..., ladders],
        )


class CutModel(ProductModel):
    """The small models of a family of clusters, which lie along the last of the leading axes."""

    catalogue: Catalogue = eqx.field(static=True)
    coefficients: Float[Array, "*batch product"]
    amplitudes: Inexact[Array, "*batch ladder"]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.coefficients.shape[:-1]

    @property
    def dtype(self) -> np.dtype:
        return self.amplitudes.dtype

    def products(self) -> Products:
        return Products(self.catalogue, self.coefficients, self.amplitudes)
