"""An observable made ready for one kind of piece, and what measuring with it gives."""

import abc
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Inexact, Int, PyTree

from jaxflow.batches.arrays import namespace
from jaxflow.batches.planner import Cost
from jaxflow.observables.pieces.piece import Piece, Times, product_state
from jaxflow.solver.status import Status
from jaxflow.support.eigensystems import Eigensystem

Amplitudes = Inexact[Array, "*system site 2"] | None
"""Those of the product state at t = 0, or None at infinite temperature."""


class Worst(NamedTuple):
    """What a realization takes from its worst piece."""

    status: Int[Array, "*system"]
    energy: Float[Array, "*system"]
    """About the largest level, which sets the round-off in the phases."""


class Evolved(NamedTuple):
    values: Inexact[Array, "*system time place"]
    worst: Worst


def with_failed_eigensolvers(
    status: Int[Array, "*system"], values: Inexact[Array, "*system time place"], times: Times
) -> Int[Array, "*system"]:
    """``status``, marked as failed where a sound input gave NaN, as a failed eigensystem does."""
    xp = namespace(values)
    has_nan = xp.any(xp.isnan(values) & xp.isfinite(times.finite)[:, None], (-2, -1))
    failed = has_nan & (status <= Status.L_MAX.value)
    return xp.where(failed, Status.EIGENSOLVER_FAILED.value, status).astype(status.dtype)


class TablesWithWorkspace(eqx.Module):
    """The tables of an observable that needs more memory than a few copies of each state."""

    @abc.abstractmethod
    def bytes_per_state(self) -> int:
        """The memory that measuring one state takes."""


class Probe(eqx.Module):
    """An observable, made ready for the pieces that share a basis."""

    on_piece: Callable[[Piece, PyTree], Array] = eqx.field(static=True)
    tables: PyTree
    spins: Int[np.ndarray, "site configuration"]
    times: Times
    places: int = eqx.field(static=True)

    def in_sector(self, configurations: Int[Array, " member"]) -> "Probe":
        return dataclasses.replace(self, spins=self.spins[:, configurations])

    def of_states(self, states: Inexact[Array, "time configuration"], **more: PyTree) -> Array:
        piece = Piece(self.spins.astype(states.real.dtype), self.times, states=states, **more)  # type: ignore[arg-type]
        return self.on_piece(piece, self.tables)

    def of_levels(self, levels: Eigensystem, amplitudes: Amplitudes) -> Array:
        real = levels.energies.dtype
        if amplitudes is None:
            return self.on_piece(Piece(self.spins.astype(real), self.times, levels), self.tables)  # type: ignore[arg-type]
        start = product_state(amplitudes, self.spins)
        late = None if self.times.infinite is None else levels.dephased(start)
        return self.of_states(levels.evolved(start, self.times.finite), levels=levels, late=late)

    def cost(self, dense: bool) -> Cost:
        """Of measuring one piece, with its ``dense`` U or with its states alone."""
        size, times = self.spins.shape[-1], len(self.times.finite)
        values = 16 * times * self.places
        work = 80 * size * (times + dense * size) + 2 * values
        if isinstance(self.tables, TablesWithWorkspace):
            work += times * self.tables.bytes_per_state()
        return Cost(work, values)
