"""Exact evolution without a flow, for observables that need no labels: by LAPACK's ``eigh``."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Int, PyTree

from jaxflow.batches.arrays import AnyArray, numpy_or_compiled, take_or_zero
from jaxflow.batches.planner import over_batch
from jaxflow.flows.problem import Systems
from jaxflow.models.base import Model
from jaxflow.models.operators import Alternation, Elements, Operator
from jaxflow.solver.control import all_finite
from jaxflow.solver.status import Status
from jaxflow.spins.edges import Edges
from jaxflow.spins.space import Space
from jaxflow.sums.probe import Amplitudes, Measured, Probe, Values
from jaxflow.support.arguments import is_traced
from jaxflow.support.eigensystems import Eigensystem

_LARGEST_WHOLE = 128
"""A larger matrix is split by sector. For a smaller one that would only add to the compiling."""


class _Tables(NamedTuple):
    edges: Edges
    sectors: list[Int[np.ndarray, " _member"]] | None
    """The configurations of each sector, if the matrix is split."""


@functools.lru_cache(maxsize=64)
def tables_of(basis: Space) -> _Tables:
    """The edges are filled up to a power of two, so that clusters of any shape share programs."""
    extra = (1 << max(basis.n_edges - 1, 0).bit_length()) - basis.n_edges
    edges = Edges(*(np.pad(end, (0, extra)) for end in basis.edges()))
    if basis.size <= _LARGEST_WHOLE or len(basis.sectors()) == 1:
        return _Tables(edges, None)
    return _Tables(edges, [sector.labels for sector in basis.sectors()])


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


def _of_sectors(
    parts: list[Eigensystem],
    sectors: list[Int[AnyArray, " _member"]],
    probe: Probe,
    amplitudes: Amplitudes,
) -> Values:
    if amplitudes is None:  # a trace is the sum of those over the sectors
        traces = [
            probe.in_sector(rows).of_levels(levels, None)
            for rows, levels in zip(sectors, parts, strict=True)
        ]
        weights = [len(rows) / probe.spins.shape[-1] for rows in sectors]
        return jax.tree.map(lambda *each: sum(map(jnp.multiply, weights, each)), *traces)
    energies, unitaries, drifts, residuals = zip(*parts, strict=True)
    U = block_diag(*unitaries)[:, jnp.argsort(jnp.concatenate(sectors))]
    residual = None if residuals[0] is None else jnp.max(jnp.stack(residuals))
    levels = Eigensystem(jnp.concatenate(energies), U, block_diag(*drifts), residual)
    return probe.of_levels(levels, amplitudes)


def made_finite(operator: Operator) -> tuple[Operator, Int[AnyArray, ""]]:
    """``operator``, or zeros if it is not finite, and the status that says which."""
    sound = all_finite(operator)
    status = jnp.where(sound, Status.CONVERGED.value, Status.NONFINITE.value).astype(jnp.int32)
    return jax.tree.map(lambda x: jnp.where(sound, x, 0), operator), status


def _one(shared: tuple[Probe, _Tables], item: tuple[Operator, Amplitudes]) -> Measured:
    probe, (edges, sectors) = shared
    (operator, status), amplitudes = made_finite(item[0]), item[1]
    matrix = operator.matrix(edges)
    if isinstance(operator, Alternation):  # it flips spins, and so has no sectors
        parts = [operator.eigensystem(operator.second.action(edges)(matrix))]
        values = probe.of_two_periods(parts[0], matrix, amplitudes)
    elif sectors is None:
        parts = [operator.eigensystem(matrix)]
        values = probe.of_levels(parts[0], amplitudes)
    else:
        parts = [operator.eigensystem(matrix[rows[:, None], rows]) for rows in sectors]
        values = _of_sectors(parts, sectors, probe, amplitudes)
    largest = jnp.max(jnp.stack([levels.round_off_scale() for levels in parts]))
    return Measured(values, status, largest)


def by_eigh(systems: Systems, amplitudes: Amplitudes, probe: Probe) -> Measured:
    """By the eigensystem of each Hamiltonian, or of each period of a drive."""
    tables = tables_of(systems.basis)
    items = operators_of(systems.models, systems.basis, len(tables.edges.u)), amplitudes
    count = len(probe.times.finite)
    # The traces at infinite temperature prepare too much to do that again for each block of times.
    if amplitudes is not None and not is_traced(items, probe):
        probe = probe.with_times_filled_up()
    batch, cost = systems.models.batch_shape, probe.cost(dense=True)
    measured = over_batch(_one, (probe, tables), items, batch, cost, most=systems.most)
    return measured._replace(values=[values[..., :count, :] for values in measured.values])
