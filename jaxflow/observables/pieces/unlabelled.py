"""Exact evolution without a flow, for observables that need no labels: by LAPACK's ``eigh``."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.batches.arrays import AnyArray, numpy_or_compiled
from jaxflow.batches.planner import over_batch
from jaxflow.models.base import Model
from jaxflow.observables.pieces.piece import Eigensystem
from jaxflow.observables.pieces.probe import Amplitudes, Evolved, Probe, Worst
from jaxflow.observables.replays.unitaries import Systems
from jaxflow.schemes.dense import adjoint, product
from jaxflow.solver.status import Status
from jaxflow.spins.edges import Edges
from jaxflow.spins.space import Space
from jaxflow.support.lapack import eigh

_LARGEST_WHOLE = 128
"""A larger matrix is split by sector. For a smaller one that would only add to the compiling."""


class Elements(NamedTuple):
    """A sparse H, less its mean level, which only gives a phase."""

    energies: Float[Array, "*system configuration"]
    hoppings: Inexact[Array, "*system edge"]


@numpy_or_compiled
def elements_of(models: Model, basis: Space) -> Elements:
    energies, hoppings = models.elements(basis)
    return Elements(energies - energies.mean(-1, keepdims=True), hoppings)


@jax.custom_jvp
def eigensystem(H: Inexact[Array, "row column"]) -> Eigensystem:
    energies, vectors = eigh(H)
    return Eigensystem(energies, adjoint(vectors), jnp.zeros_like(H))


@eigensystem.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Eigensystem, Eigensystem]:
    """Equal levels keep their basis, and what H does among them goes into the drift."""
    levels = eigensystem(*primals)
    V = product(levels.U, tangents[0], adjoint(levels.U))
    gap = levels.energies[:, None] - levels.energies
    noise = jnp.finfo(gap.dtype).eps ** 0.6 * jnp.max(jnp.abs(levels.energies))
    apart = jnp.abs(gap) > noise
    turn = V * jnp.where(apart, 1 / jnp.where(apart, gap, 1), 0)
    drift = jnp.where(apart | jnp.eye(len(V), dtype=bool), 0, V)
    return levels, Eigensystem(jnp.diagonal(V).real, product(turn, levels.U), drift)


class _Tables(NamedTuple):
    edges: Edges
    sectors: list[Int[np.ndarray, " _member"]] | None
    """The configurations of each sector, if the matrix is split."""


@functools.lru_cache(maxsize=64)
def _tables(basis: Space) -> _Tables:
    if basis.size <= _LARGEST_WHOLE or len(basis.sectors()) == 1:
        return _Tables(basis.edges(), None)
    return _Tables(basis.edges(), [sector.labels for sector in basis.sectors()])


def _of_sectors(
    H: Array, sectors: list[Int[AnyArray, " _member"]], probe: Probe, amplitudes: Amplitudes
) -> Array:
    parts = [eigensystem(H[rows[:, None], rows]) for rows in sectors]
    if amplitudes is None:  # a trace is the sum of those over the sectors
        traces = (
            probe.in_sector(rows).of_levels(levels, None) * (len(rows) / len(H))
            for rows, levels in zip(sectors, parts, strict=True)
        )
        return functools.reduce(jnp.add, traces)
    energies, unitaries, drifts = zip(*parts, strict=True)
    U = block_diag(*unitaries)[:, jnp.argsort(jnp.concatenate(sectors))]
    return probe.of_levels(
        Eigensystem(jnp.concatenate(energies), U, block_diag(*drifts)), amplitudes
    )


def _one(shared: tuple[Probe, _Tables], item: tuple[Elements, Amplitudes]) -> Evolved:
    probe, (edges, sectors) = shared
    elements, amplitudes = item
    largest = jnp.max(jnp.abs(jnp.concatenate(elements)))
    sound = jnp.isfinite(largest)
    H = edges.matrix(*(jnp.where(sound, x, 0) for x in elements))
    if sectors is None:
        values = probe.of_levels(eigensystem(H), amplitudes)
    else:
        values = _of_sectors(H, sectors, probe, amplitudes)
    status = jnp.where(sound, Status.CONVERGED.value, Status.NONFINITE.value).astype(jnp.int32)
    return Evolved(values, Worst(status, largest))


def by_eigh(systems: Systems, amplitudes: Amplitudes, basis: Space, probe: Probe) -> Evolved:
    items = elements_of(systems.models, basis), amplitudes
    shared = probe, _tables(basis)
    return over_batch(_one, shared, items, systems.flips.shape, probe.cost(dense=True))
