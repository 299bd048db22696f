"""Exact evolution without a flow, for observables that need no labels: by LAPACK's ``eigh``."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Int, PyTree

from jaxflow.batches.arrays import AnyArray, numpy_or_compiled, take_or_zero
from jaxflow.batches.planner import over_batch
from jaxflow.dynamics.ties import Measure, measured_with_least_errors
from jaxflow.flows.problem import Systems
from jaxflow.models.base import Model
from jaxflow.models.operators import Alternation, Elements, Operator
from jaxflow.solver.status import Status
from jaxflow.spins.edges import Edges, take
from jaxflow.spins.space import Space
from jaxflow.sums.probe import Amplitudes, Measured, Probe, Values
from jaxflow.support.arguments import is_traced
from jaxflow.support.eigensystems import Eigensystem
from jaxflow.support.matrices import all_finite
from jaxflow.support.sizes import power_of_two_above

_LARGEST_WHOLE = 128
"""A larger matrix is split by sector. For a smaller one that would only add to the compiling."""


class _Tables(NamedTuple):
    edges: Edges
    sectors: Int[AnyArray, " configuration"] | None
    """The sector of each configuration, or None if there is only one."""
    blocks: list[Int[AnyArray, " _member"]] | None
    """The configurations of each matrix that is then diagonalized, sector by sector. In that order
    it is block diagonal, so that no eigenstate spans two sectors, even at equal levels."""


@functools.lru_cache(maxsize=64)
def tables_of(basis: Space) -> _Tables:
    """The edges are filled up to a power of two, so that clusters of any shape share programs."""
    extra = power_of_two_above(basis.n_edges) - basis.n_edges
    edges = Edges(*(np.pad(end, (0, extra)) for end in basis.edges()))
    if len(basis.sectors()) == 1:
        return _Tables(edges, None, None)
    sectors = basis.sector_of_each()
    if basis.size <= _LARGEST_WHOLE:
        return _Tables(edges, sectors, [np.argsort(sectors, kind="stable")])
    return _Tables(edges, sectors, [basis.places_of(sector) for sector in basis.sectors()])


@numpy_or_compiled
def operators_of(models: Model, basis: Space, n_edges: int) -> Operator:
    """What evolves each model, with hoppings of 0 on the edges that fill the list up."""

    def is_sparse(node: object) -> bool:
        return isinstance(node, Elements)

    def filled_up(node: PyTree) -> PyTree:
        if not is_sparse(node):
            return node
        return Elements(node.energies, take_or_zero(node.hoppings, np.arange(n_edges)))

    return jax.tree.map(filled_up, models.operator(basis), is_leaf=is_sparse)


def _joined(parts: list[Eigensystem], blocks: list[Int[AnyArray, " _member"]]) -> Eigensystem:
    """The eigensystem of the whole matrix, from those of its ``blocks``."""
    energies = jnp.concatenate([part.energies for part in parts])
    U = block_diag(*(part.U for part in parts))[:, jnp.argsort(jnp.concatenate(blocks))]
    drift = block_diag(*(part.drift for part in parts))  # type: ignore[arg-type]
    residuals = [part.residual for part in parts if part.residual is not None]
    return Eigensystem(energies, U, drift, jnp.max(jnp.stack(residuals)) if residuals else None)


def _traces(
    parts: list[Eigensystem], tables: _Tables, probe: Probe
) -> tuple[Values, Values | None]:
    """The values at infinite temperature, and their least errors. A trace adds up the blocks."""
    assert tables.blocks is not None and tables.sectors is not None
    traces = []
    for rows, levels in zip(tables.blocks, parts, strict=True):
        # The operators keep to their sectors, and so do not feel the shifts of those.
        levels = levels.in_sectors(None, tables.sectors[rows])
        measure = functools.partial(Probe.of_levels, amplitudes=None)
        traces.append(measured_with_least_errors(measure, probe.in_sector(rows), levels))
    weights = [len(rows) / probe.digits.shape[-1] for rows in tables.blocks]
    return jax.tree.map(lambda *each: sum(map(jnp.multiply, weights, each)), *traces)


def made_finite(operator: Operator) -> tuple[Operator, Int[AnyArray, ""]]:
    """``operator``, or zeros if it is not finite, and the status that says which."""
    sound = all_finite(operator)
    status = jnp.where(sound, Status.CONVERGED.value, Status.NONFINITE.value).astype(jnp.int32)
    return jax.tree.map(lambda x: jnp.where(sound, x, 0), operator), status


def _one(
    shared: tuple[Probe, _Tables], item: tuple[Operator, Array | None, Amplitudes]
) -> Measured:
    (probe, tables), (operator, shifts, amplitudes) = shared, item
    operator, status = made_finite(operator)
    matrix = operator.matrix(tables.edges)
    measure: Measure = functools.partial(Probe.of_levels, amplitudes=amplitudes)
    if isinstance(operator, Alternation):
        measure = functools.partial(Probe.of_two_periods, first=matrix, amplitudes=amplitudes)
        matrix = operator.second.action(tables.edges)(matrix)
    if tables.blocks is None or tables.sectors is None:
        levels = operator.eigensystem(matrix)
    else:
        parts = [operator.eigensystem(take(take(matrix, rows).T, rows).T) for rows in tables.blocks]
        if amplitudes is None:
            values, least_errors = _traces(parts, tables, probe)
            largest = jnp.max(jnp.stack([levels.round_off_scale() for levels in parts]))
            return Measured(values, status, largest, least_errors)
        levels = _joined(parts, tables.blocks).in_sectors(shifts, tables.sectors)
    values, least_errors = measured_with_least_errors(measure, probe, levels)
    return Measured(values, status, levels.round_off_scale(), least_errors)


def by_eigh(systems: Systems, amplitudes: Amplitudes, probe: Probe) -> Measured:
    """By the eigensystem of each Hamiltonian, or of each period of a drive."""
    tables = tables_of(systems.basis)
    systems, shifts = systems.without_uniform_field()
    items = operators_of(systems.models, systems.basis, len(tables.edges.u)), shifts, amplitudes
    count = len(probe.times.finite)
    # The traces at infinite temperature prepare too much to do that again for each block of times.
    if amplitudes is not None and not is_traced(items, probe):
        probe = probe.with_times_filled_up()
    batch, cost = systems.models.batch_shape, probe.cost(dense=True)
    measured = over_batch(_one, (probe, tables), items, batch, cost, max_count=systems.max_count)
    values, least_errors = jax.tree.map(
        lambda x: x[..., :count, :], (measured.values, measured.least_errors)
    )
    return measured._replace(values=values, least_errors=least_errors)
