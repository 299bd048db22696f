"""The sectors of a model as stacks of equal blocks, which flow to their end one by one."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.batches.arrays import constant, namespace, take_or_zero
from jaxflow.hamiltonians.blocks import BlockHamiltonian, first_fit, packing, rows_of
from jaxflow.models.base import Model
from jaxflow.schemes.base import State, energy_scale
from jaxflow.schemes.dense import Stacked, Stacking
from jaxflow.spins.edges import Indices
from jaxflow.spins.space import Space

_PADDING_WORK = 30**3
"""The most by which padding may raise the cube of a block's side."""
_NOWHERE = np.iinfo(np.int32).max
"""The index of an element that is zero."""


class _Place(NamedTuple):
    """Where a sector stands in a stack."""

    sector: Space
    block: int
    row: int


def _places(basis: Space) -> list[list[_Place]]:
    """The sectors in stacks of nearly equal blocks. Each size adds to the time of compiling."""
    stacks: list[list[_Place]] = []
    filled: list[int] = []
    side = 0
    for sector in sorted(basis.sectors(), key=lambda sector: -sector.size):
        if sector.size == 1:
            break
        if not stacks or side**3 - sector.size**3 > _PADDING_WORK:
            stacks.append([])
            filled = []
            side = sector.size
        block = first_fit(filled, sector.size, side)
        stacks[-1].append(_Place(sector, block, filled[block] - sector.size))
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
    packed: Int[Indices, "block side side"]
    """For each element of the packed blocks, its place in the flattened stacks."""
    configurations: Int[Indices, "block side"]
    """That of each packed row."""

    def split(self, models: Model) -> Stacked:
        """Each sector flows without its mean energy, which would only loosen the tolerance."""
        energies, hoppings = models.elements(self.basis)
        xp = namespace(energies)
        members = self.members.astype(energies.dtype)
        means = constant(energies @ members / members.sum(0))[..., self.sectors]
        centred = energies - means
        scale = energy_scale(centred / self.basis.n_sites**0.5, hoppings, rank=1)
        elements = xp.concatenate([centred.astype(hoppings.dtype), hoppings, hoppings.conj()], -1)
        stacks = [take_or_zero(elements, table) for table in self.stacked]
        return Stacked(stacks, scale, xp.where(self.alone, energies, means))

    def join(
        self,
        stacks: list[Inexact[Array, "..."]],
        unitaries: list[Inexact[Array, "..."]] | None,
        offsets: Float[Array, "realization configuration"],
    ) -> State:
        xp = namespace(offsets)
        identity = xp.eye(self.packed.shape[-1], dtype=offsets.dtype)

        def packed(stacks: list[Inexact[Array, "..."]], diagonal: Float[Array, "..."]) -> Array:
            flat = [x.reshape(len(x), np.prod(x.shape[1:])) for x in stacks]
            blocks = take_or_zero(xp.concatenate([*flat, offsets[:, :0]], -1), self.packed)
            return blocks + take_or_zero(diagonal, self.configurations)[..., None] * identity

        H = BlockHamiltonian(self.basis, packed(stacks, offsets))
        if unitaries is None:
            return H
        return H, packed(unitaries, xp.where(self.alone, xp.ones_like(offsets), 0))


@functools.lru_cache(maxsize=16)
def stacking_of(basis: Space) -> SectorStacking:
    count, side, first_rows = packing(basis)
    u, v = basis.edges()
    ups = np.bitwise_count(basis.labels) * basis.conserving
    _, sectors, sizes = np.unique(ups, return_inverse=True, return_counts=True)
    rows = rows_of(basis)

    # The elements in the layout of the packed blocks, from which each sector is then cut out.
    elements = np.full((count * side, side), _NOWHERE, np.int32)
    elements[rows, rows % side] = np.arange(basis.size)
    elements[rows[u], rows[v] % side] = basis.size + np.arange(len(u))
    elements[rows[v], rows[u] % side] = basis.size + len(u) + np.arange(len(u))
    packed = np.full_like(elements, _NOWHERE)
    stacked: list[np.ndarray] = []
    for places in _places(basis):
        size = places[0].sector.size
        table = np.full((1 + max(place.block for place in places), size, size), _NOWHERE, np.int32)
        flat = sum(x.size for x in stacked) + np.arange(table.size).reshape(table.shape)
        for sector, block, row in places:
            first = first_rows[sector.n_up]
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
        packed=packed.reshape(count, side, side),
        configurations=configurations.reshape(count, side),
    )
