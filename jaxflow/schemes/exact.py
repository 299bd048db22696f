"""The full flow of a model, on the dense matrix of each sector."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxflow.generators import Generator
from jaxflow.hamiltonians.blocks import BlockHamiltonian, first_fit, packing, rows_of
from jaxflow.models.base import Model
from jaxflow.schemes import dense
from jaxflow.schemes.base import (
    Defaults,
    Direct,
    Footprint,
    Scheme,
    State,
    System,
    centred_elements,
)
from jaxflow.spins.edges import Indices
from jaxflow.spins.space import Listing, Space

_PADDING_WORK = 30**3
"""The most by which padding may raise the cube of a block's side."""


class Place(NamedTuple):
    """Where a sector stands: its first row in the packed blocks, and in a stack."""

    size: int
    packed: tuple[int, int]
    stacked: tuple[int, int]


@functools.lru_cache(maxsize=32)
def stacks(basis: Space) -> list[list[Place]]:
    """The sectors in stacks of nearly equal blocks. Each stack adds to the time of compiling."""
    _, side, offsets = packing(basis)
    found: list[list[Place]] = []
    filled: list[int] = []
    for sector in sorted(basis.sectors(), key=lambda sector: -sector.size):
        if (size := sector.size) == 1:
            break
        if not found or found[-1][0].size ** 3 - size**3 > _PADDING_WORK:
            found, filled = [*found, []], []
        block = first_fit(filled, size, found[-1][0].size if found[-1] else size)
        stacked = block, filled[block] - size
        found[-1].append(Place(size, divmod(offsets[sector.n_up], side), stacked))
    return found


def _copy(size: int, source: Array, start: tuple[int, int], target: Array, to: Any) -> Array:
    block = source[start[0], start[1] : start[1] + size, start[1] : start[1] + size]
    return jax.lax.dynamic_update_slice(target, block[None], (to[0], to[1], to[1]))


class BlockSystem(dense.DenseSystem):
    offsets: Array
    """What each row of the blocks lacks of its energy."""
    basis: Space = eqx.field(static=True)

    def unpack(self, y: State) -> BlockHamiltonian:
        diagonal = self.offsets[..., None] * dense.identity_like(y[0])
        return BlockHamiltonian(self.basis, y[0] + diagonal)

    def split(self, H: Array) -> list[Array]:
        parts = []
        for places in stacks(self.basis):
            count, side = 1 + max(place.stacked[0] for place in places), places[0].size
            part = jnp.zeros((count, side, side), H.dtype)
            for size, packed, stacked in places:
                part = _copy(size, H, packed, part, stacked)
            parts.append(part)
        return parts

    def join(self, parts: list[Array], rest: Array) -> Array:
        for part, places in zip(parts, stacks(self.basis), strict=True):
            for size, packed, stacked in places:
                rest = _copy(size, part, stacked, rest, packed)
        return rest


class ExactTables(NamedTuple):
    listing: Listing
    rows: Int[Indices, " configuration"]


class Exact(Direct):
    """No truncation: the flow of each sector's dense matrix, keeping the configuration labels."""

    def is_exact(self, basis: Space) -> bool:
        return True

    def refined(self) -> Scheme:
        return self

    def defaults(self, generator: Generator, basis: Space, path_matters: bool) -> Defaults:
        return dense.defaults(generator, path_matters)

    def footprint(self, generator: Generator, basis: Space) -> Footprint:
        count, side, _ = packing(basis)
        return Footprint(work=30 * count * side**2, result=count * side**2)

    def tables(self, generator: type[Generator], basis: Space) -> ExactTables:
        return ExactTables(basis.listing(), rows_of(basis))

    def pack(
        self, model: Model, generator: Generator, basis: Space, tables: ExactTables
    ) -> tuple[System, State]:
        energies, J, offsets, scale = centred_elements(model, basis, tables.listing)
        count, side, _ = packing(basis)
        rows, u, v = tables.rows, *(tables.rows[end] for end in tables.listing.edges)
        H = (
            jnp.zeros((count * side, side), J.dtype)
            .at[rows, rows % side]
            .set(energies.astype(J.dtype))
        )
        H = H.at[u, v % side].set(J).at[v, u % side].set(J.conj()).reshape(count, side, side)
        offsets = jnp.zeros(count * side, energies.dtype).at[rows].set(offsets).reshape(count, side)
        return BlockSystem(generator, scale, offsets, basis), (H, None)
