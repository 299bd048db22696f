"""Models that are sums of products of Z, s+ and s-: their matrix elements, and their windows."""

import abc
import functools
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Int

from jaxflow.batches.arrays import AnyArray, add_at, as_array, library, namespace, numpy_or_compiled
from jaxflow.geometry.boxes import Boxes
from jaxflow.geometry.lattice import Sites, padded
from jaxflow.models.base import Model, Remainder
from jaxflow.spins.basis import Basis
from jaxflow.spins.edges import Indices, take
from jaxflow.spins.products import Catalogue, Ladder, reordering_sign
from jaxflow.spins.space import Listing, Space


class Products(NamedTuple):
    """H = sum c Z...Z + sum (K X^dagger + h.c.), with ``coefficients`` c and ``amplitudes`` K."""

    catalogue: Catalogue
    coefficients: Float[Array, "*batch product"]
    amplitudes: Inexact[Array, "*batch ladder"]


class Map(NamedTuple):
    """A sparse linear map: ``weight`` times the entry ``source`` is added at ``target``."""

    source: Int[np.ndarray, " entry"]
    target: Int[np.ndarray, " entry"]
    weight: Inexact[np.ndarray, " entry"]

    @classmethod
    def of(cls, entries: list[tuple[int, int, complex]]) -> "Map":
        source, target, weight = np.array(entries, complex).reshape(-1, 3).T
        real = not weight.imag.any()
        return cls(
            source.real.astype(int), target.real.astype(int), weight.real if real else weight
        )

    def __call__(
        self, values: Inexact[Array, "*batch source"], size: int, factor: ArrayLike = 1
    ) -> Inexact[Array, "*batch target"]:
        dtype = jnp.result_type(values, 1j if np.iscomplexobj(self.weight) else 1.0)
        return _mapped(self._replace(weight=self.weight.astype(dtype)), values, factor, size)


@numpy_or_compiled
def _mapped(
    linear: Map, values: Inexact[Array, "*batch source"], factor: ArrayLike, size: int
) -> Inexact[Array, "*batch target"]:
    return add_at(size, linear.target, values[..., linear.source] * linear.weight * factor)


@functools.lru_cache(maxsize=16)
def _masks(
    catalogue: Catalogue, n_sites: int, fermionic: bool
) -> tuple[Int[np.ndarray, "product 4"], Int[np.ndarray, "ladder 4"]]:
    """For the products and for the ladders: the bits of Z, s+ and s-, and a sign."""
    mask = Basis(n_sites).mask

    def table(ladders: list[Ladder] | tuple[Ladder, ...]) -> np.ndarray:
        spins = (ladder.with_strings() if fermionic else (ladder, 1) for ladder in ladders)
        rows = [[*(mask(*part) for part in ladder), sign] for ladder, sign in spins]
        return np.array(rows, np.int64).reshape(-1, 4)

    return table([Ladder(z, (), ()) for z in catalogue.products]), table(catalogue.ladders)


def _signs(masks: AnyArray, u: AnyArray, v: AnyArray) -> AnyArray:
    """<u| term |v> for the configurations with these labels."""
    xp = namespace(u)
    z, plus, minus, sign = masks
    acts = (u ^ v == plus | minus) & (v & (plus | minus) == plus)
    return xp.where(acts, xp.where(xp.bitwise_count(v & z) & 1, -sign, sign), 0)


@functools.lru_cache(maxsize=16)
def _sign_tables(
    catalogue: Catalogue, basis: Space
) -> tuple[Int[np.ndarray, "product configuration"], Int[np.ndarray, "ladder edge"]]:
    """The elements of each product on the diagonal, and those of each ladder on the edges."""
    products, ladders = _masks(catalogue, basis.n_sites, basis.fermionic)
    u, v = (basis.labels[end] for end in basis.edges())
    diagonal = _signs(products.T[..., None], basis.labels, basis.labels)
    return diagonal.astype(np.int8), _signs(ladders.T[..., None], u, v).astype(np.int8)


@jax.jit
def _elements(
    masks: Int[Array, "term 4"],
    values: Inexact[Array, "*batch term"],
    spins: Int[Array, "site configuration"],
    edges: tuple[Int[Array, " edge"], Int[Array, " edge"]] | None,
) -> Inexact[Array, "*batch element"]:
    """<u| sum of terms |v> on ``edges``, or on the diagonal."""
    zeros = jnp.zeros(spins.shape[1], masks.dtype)
    labels = jax.lax.scan(lambda label, z: (2 * label + (z < 0), None), zeros, spins)[0]
    u, v = (labels, labels) if edges is None else (take(labels, end) for end in edges)

    def add(
        total: Inexact[Array, "*batch element"],
        term: tuple[Int[Array, "4"], Inexact[Array, "*batch"]],
    ) -> tuple[Inexact[Array, "*batch element"], None]:
        mask, value = term
        return total + value[..., None] * _signs(mask, u, v).astype(value.real.dtype), None

    start = jnp.zeros((*values.shape[:-1], len(u)), values.dtype)
    return jax.lax.scan(jax.checkpoint(add), start, (masks, jnp.moveaxis(values, -1, 0)))[0]


class _Cut(NamedTuple):
    """From a catalogue to that which all boxes share. Targets count through the boxes."""

    catalogue: Catalogue
    maps: tuple[Map, Map]
    outside: tuple[Int[np.ndarray, "_entry _member"], Int[np.ndarray, "_entry _member"]]
    """For each entry of the maps, the sites beyond the box on which its term has a Z."""


def _within(term: Ladder, places: dict[int, int], fermionic: bool) -> tuple[Ladder, int, bool]:
    """The part of ``term`` in a box, numbered as there; its sign; whether it became its adjoint."""
    local = Ladder(*(tuple(sorted(places[i] for i in part if i in places)) for part in term))
    sign = reordering_sign([places[i] for i in term.flipped]) if fermionic else 1
    if local.leads or not local.flipped:
        return local, sign, False
    local, turned = local.adjoint(fermionic)
    return local, sign * turned, True


@functools.lru_cache(maxsize=16)
def _cut(catalogue: Catalogue, boxes: Boxes, fermionic: bool, frozen: bool) -> _Cut:
    places = [{site: k for k, site in enumerate(row)} for row in boxes.sites.tolist()]
    around: list[set[int]] = [set() for _ in range(boxes.lattice.n_sites)]
    for box, sites in enumerate(places):
        for site in sites:
            around[site].add(box)

    def candidates(term: Ladder) -> list[int]:
        if frozen and not term.flipped:
            return sorted(set().union(*(around[i] for i in term.z)))
        needed = term.flipped if frozen else term.z + term.flipped
        return sorted(set.intersection(*(around[i] for i in needed))) if needed else []

    listed: list[list[Ladder]] = []
    maps, outside = [], []
    for terms in [Ladder(z, (), ()) for z in catalogue.products], catalogue.ladders:
        pairs = [(k, box) for k, term in enumerate(terms) for box in candidates(term)]
        if pairs and not frozen:
            which, where = np.transpose(pairs)
            held = boxes.hold(where, padded([term.z + term.flipped for term in terms])[which])
            pairs = [pair for pair, kept in zip(pairs, held, strict=True) if kept]
        parts = [_within(terms[k], places[box], fermionic) for k, box in pairs]
        kinds = sorted({part[0] for part in parts} | (set() if listed else {Ladder((), (), ())}))
        index = {kind: k for k, kind in enumerate(kinds)}
        # The sources are the values, and after them their conjugates.
        entries: list[tuple[int, int, complex]] = [
            (k + turned * len(terms), box * len(kinds) + index[local], sign)
            for (k, box), (local, sign, turned) in zip(pairs, parts, strict=True)
        ]
        listed.append(kinds)
        maps.append(Map.of(entries))
        outside.append(
            padded([tuple(i for i in terms[k].z if i not in places[b]) for k, b in pairs])
        )
    shared = Catalogue([kind.z for kind in listed[0]], listed[1])
    return _Cut(shared, (maps[0], maps[1]), (outside[0], outside[1]))


class ProductModel(Model):
    """A model that can list its products."""

    has_windows: ClassVar[bool] = True

    @abc.abstractmethod
    def products(self) -> Products: ...

    def flips(self) -> Inexact[Array, "*batch ladder"]:
        return self.products().amplitudes

    def norm_bound(self) -> Float[ArrayLike, "*batch"]:
        _, coefficients, amplitudes = self.products()
        return abs(coefficients[..., 1:]).sum(-1) + abs(amplitudes).sum(-1)

    def _masks(
        self, catalogue: Catalogue
    ) -> tuple[Int[np.ndarray, "product 4"], Int[np.ndarray, "ladder 4"]]:
        return _masks(catalogue, self.basis.n_sites, self.basis.fermionic)

    def energies_of(
        self, basis: Space, spins: Int[Indices, "site configuration"]
    ) -> Float[Array, "*batch configuration"]:
        catalogue, coefficients, _ = self.products()
        return _elements(self._masks(catalogue)[0], coefficients, spins, None)

    def hoppings_of(
        self, basis: Space, listing: Listing | None = None
    ) -> Inexact[Array, "*batch edge"]:
        (catalogue, _, amplitudes), (spins, edges) = self.products(), listing or basis.listing()
        return _elements(self._masks(catalogue)[1], amplitudes, spins, tuple(edges))

    def elements(
        self, basis: Space
    ) -> tuple[Float[Array, "*batch configuration"], Inexact[Array, "*batch edge"]]:
        catalogue, coefficients, amplitudes = self.products()
        diagonal, edges = _sign_tables(catalogue, basis)
        return coefficients @ diagonal, amplitudes @ edges

    def cut(
        self, boxes: Boxes, frozen: Float[Array, "*batch site"] | None = None
    ) -> "ProductModel":
        catalogue, *values = self.products()
        cut = _cut(catalogue, boxes, self.basis.fermionic, frozen is not None)
        sizes, count = map(len, (cut.catalogue.products, cut.catalogue.ladders)), len(boxes.sites)
        pieces = []
        for x, linear, outside, size in zip(values, cut.maps, cut.outside, sizes, strict=True):
            xp = library(x, frozen)
            x = xp.asarray(x)
            factor = 1
            if frozen is not None:
                factor = xp.prod(xp.where(outside < 0, 1, xp.asarray(frozen)[..., outside]), -1)
            flat = linear(
                xp.concatenate([x, x.conj()], -1), count * size, xp.asarray(factor, x.dtype)
            )
            pieces.append(flat.reshape(*self.batch_shape, count, size))
        space = Space(
            boxes.inside.n_sites,
            lattice=boxes.inside,
            flips=cut.catalogue.flips,
            conserving=self.basis.conserving,
            fermionic=self.basis.fermionic,
        )
        return Piece(space, cut.catalogue, *(as_array(x, like=self) for x in pieces))

    def remainder(self, boxes: Boxes) -> Remainder:
        catalogue, coefficients, amplitudes = self.products()
        far = np.flatnonzero(np.append(True, ~boxes.fit(catalogue.padded.T[1:])))
        supports: list[Sites] = [term.z + term.flipped for term in catalogue.ladders]
        lost = np.flatnonzero(~boxes.fit(padded(supports)))
        return Remainder(
            tuple(catalogue.products[k] for k in far),
            coefficients[..., far],
            tuple(tuple(sorted(supports[k])) for k in lost),
            amplitudes[..., lost],
        )


class Piece(ProductModel):
    """The windows of a model, along the last of the leading axes."""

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
