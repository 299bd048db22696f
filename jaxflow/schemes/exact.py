"""The full flow of a chain, on the dense matrix of each sector."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.generators import Generator
from jaxflow.models.hamiltonian import Hamiltonian, Model, require_dense_memory
from jaxflow.schemes import dense
from jaxflow.schemes.base import (
    Defaults,
    Direct,
    Footprint,
    Scheme,
    State,
    System,
    chain_scale,
    sector_means,
)
from jaxflow.spins.basis import Basis
from jaxflow.spins.edges import Edges

_PADDING_WORK = 30**3
"""The most by which padding may raise the cube of a block's side."""


class Packing(NamedTuple):
    """Sectors laid side by side in equal blocks, so that all of them are one batched product."""

    blocks: int
    side: int
    offsets: dict[int | None, int]
    """The first row of each sector, counted through all blocks."""


def _first_fit(filled: list[int], size: int, side: int) -> int:
    """Add ``size`` rows to the first block with room, or to a new one, and return that block."""
    block = next((k for k, used in enumerate(filled) if used + size <= side), len(filled))
    if block == len(filled):
        filled.append(0)
    filled[block] += size
    return block


@functools.lru_cache(maxsize=32)
def packing(basis: Basis) -> Packing:
    sectors = sorted(basis.sectors(), key=lambda sector: -sector.size)
    side, offsets = sectors[0].size, {}
    filled: list[int] = []
    for sector in sectors:
        block = _first_fit(filled, sector.size, side)
        offsets[sector.n_up] = block * side + filled[block] - sector.size
    return Packing(len(filled), side, offsets)


def rows_of(basis: Basis) -> np.ndarray:
    """The row of each configuration, counted through all blocks."""
    rows = np.empty(basis.size, np.int32)
    for sector in basis.sectors():
        start = packing(basis).offsets[sector.n_up]
        rows[np.searchsorted(basis.labels, sector.labels)] = start + np.arange(sector.size)
    return rows


def unblock(basis: Basis, blocks: Array) -> Array:
    """The matrix (..., D, D) in the order of ``basis``."""
    require_dense_memory(basis, blocks.shape[:-3], blocks.dtype)
    block, row = np.divmod(rows_of(basis), blocks.shape[-1])
    return jnp.where(block[:, None] == block, blocks[..., block, row, :][..., row], 0)


class BlockHamiltonian(Hamiltonian):
    """Dense sectors, packed into ``blocks`` (..., count, side, side)."""

    blocks: Array

    @property
    def energies(self) -> Array:
        block, row = np.divmod(rows_of(self.basis), self.blocks.shape[-1])
        return self.blocks[..., block, row, row]

    @property
    def i2_off(self) -> Array:
        return jnp.sum(dense.off_diagonal_weight(self.blocks), -1) / self.basis.size

    def to_matrix(self) -> Array:
        """The dense matrix (..., D, D)."""
        return unblock(self.basis, self.blocks)


class Place(NamedTuple):
    """Where a sector stands: its first row in the packed blocks, and in a stack."""

    size: int
    packed: tuple[int, int]
    stacked: tuple[int, int]


@functools.lru_cache(maxsize=32)
def stacks(basis: Basis) -> list[list[Place]]:
    """The sectors in stacks of nearly equal blocks. Each stack adds to the time of compiling."""
    _, side, offsets = packing(basis)
    found: list[list[Place]] = []
    filled: list[int] = []
    for sector in sorted(basis.sectors(), key=lambda sector: -sector.size):
        if (size := sector.size) == 1:
            break
        if not found or found[-1][0].size ** 3 - size**3 > _PADDING_WORK:
            found, filled = [*found, []], []
        block = _first_fit(filled, size, found[-1][0].size if found[-1] else size)
        stacked = block, filled[block] - size
        found[-1].append(Place(size, divmod(offsets[sector.n_up], side), stacked))
    return found


def _copy(size: int, source: Array, start: tuple[int, int], target: Array, to: Any) -> Array:
    block = source[start[0], start[1] : start[1] + size, start[1] : start[1] + size]
    return jax.lax.dynamic_update_slice(target, block[None], (to[0], to[1], to[1]))


class BlockSystem(dense.DenseSystem):
    offsets: Array
    """What each row of the blocks lacks of its energy."""
    basis: Basis = eqx.field(static=True)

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
    spins: Any
    edges: Edges
    rows: Any


class Exact(Direct):
    """No truncation: the flow of each sector's dense matrix, keeping the configuration labels."""

    def is_exact(self, basis: Basis) -> bool:
        return True

    def refined(self) -> Scheme:
        return self

    def defaults(self, generator: Generator, path_matters: bool) -> Defaults:
        return dense.defaults(generator, path_matters)

    def footprint(self, generator: Generator, basis: Basis) -> Footprint:
        count, side, _ = packing(basis)
        return Footprint(work=30 * count * side**2, result=count * side**2)

    def tables(self, generator: type[Generator], basis: Basis) -> ExactTables:
        return ExactTables(basis.spins(), Edges(*basis.edges()), rows_of(basis))

    def pack(
        self, model: Model, generator: Generator, basis: Basis, tables: ExactTables
    ) -> tuple[System, State]:
        energies, J = model.energies_of(basis, tables.spins), model.hoppings_of(basis)
        offsets = sector_means(basis, tables.spins, energies)
        energies -= offsets
        count, side, _ = packing(basis)
        rows, u, v = tables.rows, tables.rows[tables.edges.u], tables.rows[tables.edges.v]
        H = jnp.zeros((count * side, side), energies.dtype).at[rows, rows % side].set(energies)
        H = H.at[u, v % side].set(J).at[v, u % side].set(J).reshape(count, side, side)
        offsets = jnp.zeros(count * side, energies.dtype).at[rows].set(offsets).reshape(count, side)
        return BlockSystem(generator, chain_scale(basis, energies, J), offsets, basis), (H, None)
