"""The full flow of a chain, on the dense matrix of each sector."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.generators import Generator
from jaxflow.models.hamiltonian import Hamiltonian, Model, require_dense_memory
from jaxflow.schemes import dense
from jaxflow.schemes.base import Defaults, Direct, Footprint, Scheme, State, System, chain_scale
from jaxflow.spins.basis import Basis
from jaxflow.spins.edges import Edges


class Packing(NamedTuple):
    """Sectors laid side by side in equal blocks, so that all of them are one batched product."""

    blocks: int
    side: int
    offsets: dict[int | None, int]
    """The first row of each sector, counted through all blocks."""


@functools.lru_cache(maxsize=32)
def packing(basis: Basis) -> Packing:
    sectors = sorted(basis.sectors(), key=lambda sector: -sector.size)
    side, offsets = sectors[0].size, {}
    filled: list[int] = []
    for sector in sectors:
        size = sector.size
        block = next((k for k, used in enumerate(filled) if used + size <= side), len(filled))
        if block == len(filled):
            filled.append(0)
        offsets[sector.n_up] = block * side + filled[block]
        filled[block] += size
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


class BlockSystem(dense.DenseSystem):
    basis: Basis = eqx.field(static=True)

    def unpack(self, y: State) -> BlockHamiltonian:
        return BlockHamiltonian(self.basis, y[0])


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
        return dense.defaults(path_matters)

    def footprint(self, generator: Generator, basis: Basis) -> Footprint:
        count, side, _ = packing(basis)
        return Footprint(work=30 * count * side**2, result=count * side**2)

    def tables(self, generator: type[Generator], basis: Basis) -> ExactTables:
        return ExactTables(basis.spins(), Edges(*basis.edges()), rows_of(basis))

    def pack(
        self, model: Model, generator: Generator, basis: Basis, tables: ExactTables
    ) -> tuple[System, State]:
        energies, J = model.energies_of(basis, tables.spins), model.hoppings_of(basis)
        count, side, _ = packing(basis)
        rows, u, v = tables.rows, tables.rows[tables.edges.u], tables.rows[tables.edges.v]
        H = jnp.zeros((count * side, side), energies.dtype).at[rows, rows % side].set(energies)
        H = H.at[u, v % side].set(J).at[v, u % side].set(J).reshape(count, side, side)
        return BlockSystem(generator, chain_scale(basis, energies, J), basis), (H, None)
