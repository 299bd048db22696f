"""Models that are sums of transitions |a><b|: their matrix elements, and their clusters."""

import abc
import dataclasses
import functools
import itertools
import math
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Int

from jaxflow.batches.arrays import (
    AnyArray,
    add_at,
    as_array,
    common_part,
    library,
    namespace,
    plain,
)
from jaxflow.geometry.covers import Cover, Family, Rows
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.lattice import Sites
from jaxflow.models.base import Model, Populations, Remainder
from jaxflow.models.maps import Map
from jaxflow.models.static import OneParticle, StaticModel
from jaxflow.spins.edges import Indices
from jaxflow.spins.polynomials import polynomials
from jaxflow.spins.qudit_space import QuditSpace, elements_of
from jaxflow.spins.space import Listing, Space
from jaxflow.spins.transitions import Transitions, oriented

_LARGEST_DENSE_TABLE = 1 << 14
"""Up to this size, a matrix product gives the elements sooner than a sparse sum does."""


class TransitionSum(NamedTuple):
    """H = sum c P + sum (K T + h.c.), over ``diagonal`` projectors P and ``flipping`` ones T."""

    diagonal: Transitions
    flipping: Transitions
    coefficients: Float[Array, "*batch diagonal"]
    amplitudes: Inexact[Array, "*batch flipping"]


class _Cut(NamedTuple):
    """From the transitions of a model to those that a family of clusters shares."""

    shared: Transitions
    linear: Map
    """From the coefficients, and after them their conjugates, to those of each cluster in turn."""
    outside: Rows
    """For each entry of the map, the sites outside the cluster on which it has a projector."""
    states: Rows
    """The states of those projectors."""


@functools.lru_cache(maxsize=64)
def _cut(transitions: Transitions, family: Family, frozen: bool) -> _Cut:
    term, cluster = family.touching(transitions.sites)
    places = family.places(cluster, transitions.sites[term])
    is_outside = (places < 0) & (transitions.sites[term] >= 0)
    # A frozen site outside can stand for a projector, but it cannot change.
    kept = ~np.any(is_outside & ((transitions.changes[term] != 0) | (not frozen)), -1)
    term, cluster, places, is_outside = (x[kept] for x in (term, cluster, places, is_outside))
    states = transitions.before[term]
    table, is_adjoint = oriented(np.stack([places, transitions.after[term], states], 1))
    shared, local = Transitions.distinct(table)
    target = cluster * len(shared) + local
    linear = Map(term + is_adjoint * len(transitions), target, np.ones(len(term)))
    return _Cut(shared, linear, np.where(is_outside, transitions.sites[term], -1), states)


@functools.lru_cache(maxsize=64)
def _space_of_clusters(basis: QuditSpace, family: Family, flipping: Transitions) -> QuditSpace:
    """Each place has the most states that it has in any of the clusters."""
    states = tuple(np.array(basis.qudits)[family.sites].max(0).tolist())
    inside = dataclasses.replace(basis, n_sites=family.size, lattice=family.inside, qudits=states)
    return inside.with_moves(flipping)


@functools.lru_cache(maxsize=32)
def _graph(diagonal: Transitions, flipping: Transitions, n_sites: int) -> Graph:
    return Graph(sorted(diagonal.links | flipping.links), n_sites)


@functools.lru_cache(maxsize=32)
def _left_out(
    diagonal: Transitions, cover: Cover, states: tuple[int, ...]
) -> tuple[tuple[Sites, ...], Map]:
    """The projectors that fit in no cluster, as products of polynomials and a map to those."""
    values = polynomials(np.array(states), max(states)) / np.reshape(states, (-1, 1, 1))
    index: dict[Sites, int] = {}
    entries: list[tuple[int, int, complex]] = []
    for number in np.flatnonzero(~cover.fits(diagonal.sites)).tolist():
        factors = list(zip(diagonal.supports[number], diagonal.before[number], strict=False))
        for degrees in itertools.product(*(range(states[site]) for site, _ in factors)):
            pairs = list(zip(factors, degrees, strict=True))
            product = tuple(site for (site, _), degree in pairs for _ in range(degree))
            weight = math.prod(values[site, degree, state] for (site, state), degree in pairs)
            entries.append((number, index.setdefault(product, len(index)), weight))
    return tuple(index), Map.of(entries)


@functools.lru_cache(maxsize=64)
def _first_excitations(diagonal: Transitions) -> Map:
    """The map to the energy of the state 1 above the state 0, by the terms of each single site."""
    is_single = np.sum(diagonal.sites >= 0, -1) == 1
    chosen = np.flatnonzero(is_single & (diagonal.before[:, 0] < 2))
    return Map(chosen, diagonal.sites[chosen, 0], 2.0 * diagonal.before[chosen, 0] - 1)


def _single_states(diagonal: Transitions, dtype: np.dtype) -> Float[np.ndarray, " diagonal"]:
    """The state of each projector on a single site, and 0 for the other projectors."""
    return (diagonal.before[:, 0] * (np.sum(diagonal.sites >= 0, -1) == 1)).astype(dtype)


def _hops(flipping: Transitions) -> Int[np.ndarray, " hop"]:
    """The transitions that take the state 1 from one site to an empty one."""
    on_two_sites = np.sum(flipping.sites >= 0, -1) == 2
    ends = np.maximum(flipping.table[:, 1:], 0).sum(-1)
    return np.flatnonzero(on_two_sites & np.all(ends == 1, -1))


def _summed(transitions: Transitions, values: AnyArray, basis: Space, size: int) -> AnyArray:
    """The ``size`` elements in ``basis`` of the sum of ``transitions`` with these ``values``."""
    number, element = elements_of(transitions, basis)
    if len(transitions) * size > _LARGEST_DENSE_TABLE:
        return add_at(size, element, values[..., number])
    table = np.zeros((len(transitions), size), np.finfo(values.dtype).dtype)
    table[number, element] = 1
    if namespace(values) is np:
        return values @ table
    return namespace(values).matmul(values, table, precision="highest")


class TransitionModel(StaticModel):
    """A model that can list its transitions."""

    basis: QuditSpace = eqx.field(static=True)

    can_be_cut: ClassVar[bool] = True
    usual_scheme: ClassVar[str] = "auto"

    @abc.abstractmethod
    def transitions(self) -> TransitionSum: ...

    @abc.abstractmethod
    def listed_transitions(self) -> tuple[Transitions, Transitions]:
        """The diagonal and the flipping ``transitions``, without their coefficients."""

    def flips(self) -> Inexact[Array, "*batch flipping"]:
        return self.transitions().amplitudes

    def flipped_sites(self) -> tuple[Sites, ...]:
        return self.listed_transitions()[1].flipped

    def without_uniform_field(self) -> tuple["TransitionModel", Float[AnyArray, "*batch"]]:
        """The field multiplies the sum of the states."""
        if not self.basis.conserving:
            return super().without_uniform_field()
        diagonal, flipping, coefficients, amplitudes = self.transitions()
        coefficients = library(coefficients).asarray(coefficients)
        field = common_part(_first_excitations(diagonal)(coefficients, self.n_sites))
        rest = coefficients - field[..., None] * _single_states(diagonal, field.dtype)
        return CutTransitions(self.basis, diagonal, flipping, rest, amplitudes), field

    def norm_bound(self) -> Float[ArrayLike, "*batch"]:
        _, _, coefficients, amplitudes = self.transitions()
        return abs(coefficients).sum(-1) + abs(amplitudes).sum(-1)

    def energies_of(
        self, basis: Space, spins: Int[Indices, "site configuration"]
    ) -> Float[Array, "*batch configuration"]:
        diagonal, _, coefficients, _ = self.transitions()
        return _summed(diagonal, coefficients, basis, basis.size)

    def hoppings_of(
        self, basis: Space, listing: Listing | None = None
    ) -> Inexact[Array, "*batch edge"]:
        _, flipping, _, amplitudes = self.transitions()
        return _summed(flipping, amplitudes, basis, basis.n_edges)

    def elements(
        self, basis: Space
    ) -> tuple[Float[Array, "*batch configuration"], Inexact[Array, "*batch edge"]]:
        diagonal, flipping, coefficients, amplitudes = self.transitions()
        energies = _summed(diagonal, coefficients, basis, basis.size)
        return energies, _summed(flipping, amplitudes, basis, basis.n_edges)

    def has_hopping(self) -> bool:
        return bool(_hops(self.listed_transitions()[1]).size)

    def one_particle(self) -> OneParticle:
        diagonal, flipping, coefficients, amplitudes = self.transitions()
        coefficients, amplitudes = plain((coefficients, amplitudes))
        hops = _hops(flipping)
        columns, rows = flipping.sites[hops, :2].reshape(-1, 2).T
        energies = _first_excitations(diagonal)(coefficients, self.n_sites)
        return OneParticle(np.arange(self.n_sites), energies, rows, columns, amplitudes[..., hops])

    def graph(self) -> Graph:
        return _graph(*self.listed_transitions(), self.n_sites)

    def cut_out(self, family: Family, frozen: Populations | None) -> "TransitionModel":
        diagonal, flipping, coefficients, amplitudes = self.transitions()

        def of_clusters(values: Array, cut: _Cut) -> Inexact[Array, "*batch cluster transition"]:
            xp = library(values, frozen)
            values, weights = xp.asarray(values), 1
            if frozen is not None and np.any(cut.outside >= 0):
                known = np.minimum(cut.states, frozen.shape[-1] - 1)
                outside = xp.asarray(frozen)[..., cut.outside, known] * (known == cut.states)
                weights = xp.prod(xp.where(cut.outside < 0, 1, outside), -1)
            shape = len(family.sites), len(cut.shared)
            sources = xp.concatenate([values, values.conj()], -1)
            flat = cut.linear(sources, shape[0] * shape[1], xp.asarray(weights, values.dtype))
            return as_array(flat.reshape(*self.batch_shape, *shape), like=self)

        on, off = (_cut(x, family, frozen is not None) for x in (diagonal, flipping))
        space = _space_of_clusters(self.basis, family, off.shared)
        values = of_clusters(coefficients, on), of_clusters(amplitudes, off)
        return CutTransitions(space, on.shared, off.shared, *values)

    def cut_in_vacuum(self, family: Family) -> Model:
        """Each site also keeps the repulsion from its neighbours outside the cluster.

        Without it, a cluster would have the wrong detunings, and so misjudge every resonance.
        """
        cut = super().cut_in_vacuum(family)
        if not (isinstance(cut, CutTransitions) and not family.is_whole and self.has_hopping()):
            return cut
        by_all = self.one_particle().repulsions(self.n_sites)[..., family.sites]
        by_outside = by_all - cut.one_particle().repulsions(family.size)
        added = by_outside[..., cut.diagonal.sites[:, 0]] * _single_states(
            cut.diagonal, by_all.dtype
        )
        coefficients = library(cut, added).asarray(cut.coefficients) + added
        return dataclasses.replace(cut, coefficients=as_array(coefficients, like=self))

    def remainder(self, cover: Cover) -> Remainder:
        diagonal, flipping, coefficients, amplitudes = self.transitions()
        if cover.is_whole:
            return Remainder((), coefficients[..., :0], (), amplitudes[..., :0])
        products, linear = _left_out(diagonal, cover, self.basis.qudits)
        lost = np.flatnonzero(~cover.fits(flipping.sites))
        sites = tuple(flipping.supports[k] for k in lost)
        return Remainder(
            products, linear(coefficients, len(products)), sites, amplitudes[..., lost]
        )


class CutTransitions(TransitionModel):
    """The small models of a family of clusters, which lie along the last of the leading axes."""

    diagonal: Transitions = eqx.field(static=True)
    flipping: Transitions = eqx.field(static=True)
    coefficients: Float[Array, "*batch diagonal"]
    amplitudes: Inexact[Array, "*batch flipping"]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.coefficients.shape[:-1]

    @property
    def dtype(self) -> np.dtype:
        return self.amplitudes.dtype

    def listed_transitions(self) -> tuple[Transitions, Transitions]:
        return self.diagonal, self.flipping

    def transitions(self) -> TransitionSum:
        return TransitionSum(self.diagonal, self.flipping, self.coefficients, self.amplitudes)
