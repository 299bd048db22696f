"""The sectors of a model as stacks of equal blocks, which flow to their end one by one."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.batches.arrays import constant, namespace, take_or_zero
from jaxflow.hamiltonians.blocks import BlockHamiltonian, first_fit, packing, rows_of
from jaxflow.models.static import StaticModel
from jaxflow.schemes.dense import Stacked, Stacking
from jaxflow.schemes.equations import State, energy_scale
from jaxflow.spins.edges import Indices
from jaxflow.spins.space import Space

_PADDING_WORK = 30**3
"""The most by which padding may raise the cube of a block's side."""
_SHARED_SIDES = {20: 21, 28: 36, 35: 36}
"""Sides on which 6, 7 and 8 sites share programs. Sectors fill them as 15 + 6 and 28 + 8."""
_NOWHERE = np.iinfo(np.int32).max
"""The index of an element that is zero."""


class _Place(NamedTuple):
    """Where a sector stands in a stack."""

    sector: Space
    block: int
    row: int


def _places(basis: Space) -> dict[int, list[_Place]]:
    """The sectors in stacks of nearly equal blocks, by side. Each adds to the time of compiling."""
    sectors = sorted(basis.sectors(), key=lambda sector: -sector.size)
    shared_sides = _SHARED_SIDES if len(sectors) > 1 else {}
    stacks: dict[int, list[_Place]] = {}
    filled: list[int] = []
    side = 0
    for sector in sectors:
        if sector.size == 1:
            break
        has_room = any(used + sector.size <= side for used in filled)
        fills_shared_side = has_room and side in shared_sides.values()
        if not stacks or (side**3 - sector.size**3 > _PADDING_WORK and not fills_shared_side):
            side = shared_sides.get(sector.size, sector.size)
            stacks[side] = []
            filled = []
        block = first_fit(filled, sector.size, side)
        stacks[side].append(_Place(sector, block, filled[block] - sector.size))
    return stacks


class SectorStacking(Stacking):
    """Index tables that lead from a model's elements to the stacks, and on to the packed blocks."""

    basis: Space = eqx.field(static=True)
    sectors: Int[Indices, " configuration"]
    """The number of each configuration's sector."""
    members: Float[Indices, "configuration sector"]
    alone: Indices
    """Whether each configuration is a whole sector, and so in no stack."""
    stacked: Sequence[Int[Indices, "_block _side _side"]]
    """For each element of each stack, its place among the energies, hoppings and conjugates."""
    rows: Sequence[Int[Indices, "_block _side"]]
    """The configuration of each row of each stack."""
    packed: Int[Indices, "block side side"]
    """For each element of the packed blocks, its place in the flattened stacks."""
    configurations: Int[Indices, "block side"]
    """The configuration of each packed row."""

    def split(self, models: StaticModel) -> Stacked:
        """Each sector flows without its mean energy, which would only loosen the tolerance."""
        rest, field = models.without_uniform_field()
        energies, hoppings = rest.elements(self.basis)
        xp = namespace(energies)
        members = self.members.astype(energies.dtype)
        means = constant(energies @ members / members.sum(0))[..., self.sectors]
        centred = energies - means
        scale = energy_scale(centred / self.basis.n_sites**0.5, hoppings, rank=1)
        elements = xp.concatenate([centred.astype(hoppings.dtype), hoppings, hoppings.conj()], -1)
        stacks = [take_or_zero(elements, table) for table in self.stacked]
        shifts = field[:, None] * self.basis.spins().sum(0).astype(energies.dtype)
        return Stacked(stacks, scale, xp.where(self.alone, energies, means) + shifts)

    def packed_blocks(self, stacks: list[Array], like: Float[Array, "realization ..."]) -> Array:
        flat = [x.reshape(len(x), np.prod(x.shape[1:])) for x in stacks]
        return take_or_zero(namespace(like).concatenate([*flat, like[:, :0]], -1), self.packed)

    def _with_diagonal(self, stacks: list[Array], diagonal: Float[Array, "realization d"]) -> Array:
        identity = namespace(diagonal).eye(self.packed.shape[-1], dtype=diagonal.dtype)
        added = take_or_zero(diagonal, self.configurations)[..., None] * identity
        return self.packed_blocks(stacks, diagonal) + added

    def packed_unitary(
        self, unitaries: list[Array], like: Float[Array, "realization ..."]
    ) -> Array:
        ones = namespace(like).broadcast_to(self.alone, (len(like), len(self.alone)))
        return self._with_diagonal(unitaries, ones.astype(like.dtype))

    def join(self, stacks: list[Array], unitaries: list[Array] | None, offsets: Array) -> State:
        H = BlockHamiltonian(self.basis, self._with_diagonal(stacks, offsets))
        return H if unitaries is None else (H, self.packed_unitary(unitaries, offsets))


@functools.lru_cache(maxsize=16)
def stacking_of(basis: Space) -> SectorStacking:
    count, side, first_rows = packing(basis)
    u, v = basis.edges()
    _, sectors, sizes = np.unique(basis.sector_of_each(), return_inverse=True, return_counts=True)
    rows = rows_of(basis)

    # The elements in the layout of the packed blocks, from which each sector is then cut out.
    elements = np.full((count * side, side), _NOWHERE, np.int32)
    elements[rows, rows % side] = np.arange(basis.size)
    elements[rows[u], rows[v] % side] = basis.size + np.arange(len(u))
    elements[rows[v], rows[u] % side] = basis.size + len(u) + np.arange(len(u))
    packed = np.full_like(elements, _NOWHERE)
    stacked: list[np.ndarray] = []
    for size, places in _places(basis).items():
        table = np.full((1 + max(place.block for place in places), size, size), _NOWHERE, np.int32)
        flat = sum(x.size for x in stacked) + np.arange(table.size).reshape(table.shape)
        for sector, block, row in places:
            first = first_rows[sector]
            there = np.s_[first : first + sector.size, first % side : first % side + sector.size]
            here = np.s_[block, row : row + sector.size, row : row + sector.size]
            table[here] = elements[there]
            packed[there] = flat[here]
        stacked.append(table)

    configurations = np.full(count * side, _NOWHERE, np.int32)
    configurations[rows] = np.arange(basis.size)
    return SectorStacking(
        basis,
        sectors=sectors,
        members=np.eye(len(sizes), dtype=np.float32)[sectors],
        alone=sizes[sectors] == 1,
        stacked=stacked,
        rows=[np.diagonal(table, 0, 1, 2).copy() for table in stacked],
        packed=packed.reshape(count, side, side),
        configurations=configurations.reshape(count, side),
    )
