"""The unitary of a drive as stacks of blocks, and its diagonal as quasi-energies."""

from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxflow.batches.arrays import constant, namespace, numpy_or_compiled, take_or_zero
from jaxflow.hamiltonians.blocks import BlockHamiltonian
from jaxflow.models.drive import Drive, on_branch
from jaxflow.schemes.dense import Stacked, Stacking
from jaxflow.schemes.forms import Form, UnitaryForm
from jaxflow.schemes.stacks import SectorStacking

_LEAST_MEMORY = 0.25
"""If the spins keep less of their Z than this after one period, the drive is far from diagonal."""


class _Periods(NamedTuple):
    unitaries: Inexact[Array, "realization row column"]
    offsets: Float[Array, "realization offset"]
    """The mean phase of each configuration, and after those the period."""


@numpy_or_compiled
def _offsets(drives: Drive, sectors: SectorStacking) -> Float[Array, "realization offset"]:
    phases = drives.mean_phases(sectors.basis)
    return namespace(phases).concatenate([phases, drives.period[:, None]], -1)


class DriveStacking(Stacking):
    sectors: SectorStacking

    form: ClassVar[Form] = UnitaryForm()

    def prepare(self, drives: Drive) -> _Periods:
        return _Periods(drives.to_matrix(self.sectors.basis.n_up), _offsets(drives, self.sectors))

    def split(self, periods: _Periods) -> Stacked:
        W, offsets = periods
        xp = namespace(W)
        spins = self.sectors.basis.spins().astype(offsets.dtype)
        memory = xp.mean((spins @ constant(xp.abs(W) ** 2)) * spins, (-2, -1))
        far = memory < _LEAST_MEMORY
        stacks = []
        for rows in self.sectors.rows:
            used = rows < W.shape[-1]
            row = xp.where(used, rows, 0)
            both = used[:, :, None] & used[:, None, :]
            padding = xp.eye(rows.shape[-1], dtype=W.dtype)
            stacks.append(xp.where(both, W[:, row[:, :, None], row[:, None, :]], padding))
        scale = xp.ones(len(W), offsets.dtype)
        return Stacked(stacks, scale, xp.where(far[:, None], np.nan, offsets), far)

    def join(self, stacks: list[Array], unitaries: list[Array] | None, offsets: Array) -> object:
        """The blocks hold the quasi-energies, and what is left off the diagonal to first order."""
        xp = namespace(offsets)
        sectors = self.sectors
        near = take_or_zero(offsets[:, :-1], sectors.configurations)
        period = offsets[:, -1, None, None, None]
        W = sectors.packed_blocks(stacks, offsets)
        identity = xp.eye(W.shape[-1], dtype=offsets.dtype)
        values = xp.diagonal(W, 0, -2, -1)
        flowed = values != 0  # a configuration that is a whole sector is in no stack
        phases = xp.where(flowed, on_branch(-xp.angle(xp.where(flowed, values, 1)), near), near)
        rest = 0.5j * values.conj()[..., None] * W * (1 - identity)
        blocks = phases[..., None] * identity + rest + rest.conj().swapaxes(-1, -2)
        H = BlockHamiltonian(sectors.basis, blocks / period)
        return H if unitaries is None else (H, sectors.packed_unitary(unitaries, offsets))
