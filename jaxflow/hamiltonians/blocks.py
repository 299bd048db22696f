"""A Hamiltonian as the dense matrices of its sectors."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.batches.arrays import AnyArray, namespace
from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.models.base import require_dense_memory
from jaxflow.spins.space import Space


class Packing(NamedTuple):
    """Sectors laid side by side in equal blocks, so that all of them are one batched product."""

    blocks: int
    side: int
    offsets: dict[Space, int]
    """The first row of each sector, counted through all blocks."""


def first_fit(filled: list[int], size: int, side: int) -> int:
    """Add ``size`` rows to the first block with room, or to a new one, and return that block."""
    block = next((k for k, used in enumerate(filled) if used + size <= side), len(filled))
    if block == len(filled):
        filled.append(0)
    filled[block] += size
    return block


@functools.lru_cache(maxsize=32)
def packing(basis: Space) -> Packing:
    sectors = sorted(basis.sectors(), key=lambda sector: -sector.size)
    side, offsets = sectors[0].size, {}
    filled: list[int] = []
    for sector in sectors:
        block = first_fit(filled, sector.size, side)
        offsets[sector] = block * side + filled[block] - sector.size
    return Packing(len(filled), side, offsets)


def rows_of(basis: Space) -> Int[np.ndarray, " configuration"]:
    """The row of each configuration, counted through all blocks."""
    rows = np.empty(basis.size, np.int32)
    for sector in basis.sectors():
        start = packing(basis).offsets[sector]
        rows[basis.places_of(sector)] = start + np.arange(sector.size)
    return rows


def unblock(
    basis: Space, blocks: Inexact[Array, "*batch block side side"]
) -> Inexact[Array, "*batch row column"]:
    """The matrix (..., D, D) in the order of ``basis``."""
    require_dense_memory(basis, blocks.shape[:-3], blocks.dtype)
    return _in_order(blocks, rows_of(basis))


def _in_order(
    blocks: Inexact[Array, "*batch block side side"], rows: Int[AnyArray, " configuration"]
) -> Inexact[Array, "*batch row column"]:
    block, row = divmod(rows, blocks.shape[-1])
    return namespace(blocks).where(block[:, None] == block, blocks[..., block, row, :][..., row], 0)


class FlowedBlocks(NamedTuple):
    """H and U at the end of a flow, still in their blocks. Leading axes count the systems."""

    H: Inexact[Array, "*system block side side"]
    U: Inexact[Array, "*system block side side"]
    rows: Int[AnyArray, "*system configuration"]
    """The row of each configuration, counted through all blocks."""

    def matrices(self) -> tuple[Inexact[Array, "row column"], Inexact[Array, "row column"]]:
        """H and U of one system, in the order of its configurations."""
        return _in_order(self.H, self.rows), _in_order(self.U, self.rows)


class BlockHamiltonian(Hamiltonian):
    """Dense sectors, packed into ``blocks`` (..., count, side, side)."""

    blocks: Inexact[Array, "*batch block side side"]

    @property
    def energies(self) -> Float[Array, "*batch configuration"]:
        block, row = np.divmod(rows_of(self.basis), self.blocks.shape[-1])
        return self.blocks[..., block, row, row].real

    @property
    def i2_off(self) -> Float[Array, "*batch"]:
        xp = namespace(self.blocks)
        off = xp.where(np.eye(self.blocks.shape[-1], dtype=bool), 0, self.blocks)
        return xp.sum((off * off.conj()).real, (-3, -2, -1)) / self.basis.size

    def to_matrix(self) -> Inexact[Array, "*batch row column"]:
        """The dense matrix (..., D, D)."""
        return unblock(self.basis, self.blocks)
