"""Exact evolution of a drive by applying its steps to the state, which suits few periods."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxflow.batches.planner import Cost, over_batch
from jaxflow.dynamics import unlabelled
from jaxflow.flows.problem import Systems
from jaxflow.models import layers
from jaxflow.models.base import Model
from jaxflow.models.drive import Drive
from jaxflow.models.operators import Alternation, DenseStep, DiagonalStep, Matrix, Period, Step
from jaxflow.observables.local.solution import product_state
from jaxflow.observables.local.times import Times
from jaxflow.schemes.choice import seconds_of_eigh
from jaxflow.spins.edges import Edges
from jaxflow.sums.probe import Amplitudes, Measured, Outline, Probe

_SECONDS = 3e-9
"""The time to turn one spin, for each amplitude of the state."""
_OVERHEAD = 32
"""Starting on a spin takes as long as this many amplitudes."""


def _kinds(models: Model) -> list[type[Step]]:
    drive = cast(Drive, models)
    return list(map(layers.kind_of, drive.models, drive.pairs()))


def _seconds_of_eigensystem(models: Model, size: int) -> float:
    """The time for one unitary's eigensystem. A small one takes longer than its cube says."""
    return 2 * seconds_of_eigh(models, [size]) + 2e-7 * size**2


def seconds(models: Model, size: int, times: Times) -> float:
    """About the time that one core takes for one of ``models``; inf if this route is closed."""
    if np.any(times.finite < 0):
        return np.inf
    kinds = _kinds(models)
    passes = sum({DiagonalStep: 1, DenseStep: size / 4}.get(x, models.n_sites) for x in kinds)
    preparing = kinds.count(DenseStep) * seconds_of_eigh(models, [size])
    return preparing + times.latest() * passes * _SECONDS * (size + _OVERHEAD)


def forms_matrix(drives: Model) -> bool:
    """Whether a step is applied as a matrix of the whole system."""
    return DenseStep in _kinds(drives)


def is_cheaper(systems: Systems, times: Times) -> bool:
    """Whether the gates beat the eigensystem of a period, which must exponentiate the steps too."""
    models, size = systems.models, systems.basis.size
    if not np.isfinite(own := seconds(models, size, times)):
        return False
    preparing = seconds(models, size, Times(0 * times.finite))
    return own - preparing < _seconds_of_eigensystem(models, size)


def cost(systems: Systems, probe: Probe | Outline) -> Cost:
    kinds, basis = _kinds(systems.models), systems.basis
    own = probe.cost(dense=forms_matrix(systems.models))
    return own._replace(work=own.work + 16 * basis.size * (basis.n_sites + 2) * len(kinds))


def _one(shared: tuple[Probe, Edges], item: tuple[Period, Array]) -> Measured:
    probe, edges = shared
    period, status = unlabelled.made_finite(item[0])
    assert isinstance(period, Period)
    periods = [period, period.second] if isinstance(period, Alternation) else [period]
    actions = [x.action(edges) for x in periods]

    def one_period(number: Int[Array, ""], state: Matrix) -> Matrix:
        return jax.lax.switch(number % len(actions), actions, state)

    def go_on(now: tuple[Array, Matrix], stop: Int[Array, ""]) -> tuple[tuple, Array]:
        state = jax.lax.fori_loop(now[0], stop, one_period, now[1])
        return (stop, state), state[:, 0]

    start = product_state(item[1], probe.digits)
    start = start.astype(jnp.promote_types(start.dtype, jnp.complex64))
    order = jnp.argsort(probe.times.finite)
    stops = probe.times.finite[order].astype(int)
    _, states = jax.lax.scan(go_on, (0 * stops[0], start[:, None]), stops)
    # Each turn of a spin adds its round-off, as a level of size 1 would.
    turns = jnp.asarray(len(probe.digits) * len(period.steps), start.real.dtype)
    return Measured(probe.of_states(states[jnp.argsort(order)]), status, turns)


def by_gates(systems: Systems, amplitudes: Amplitudes, probe: Probe) -> Measured:
    """For drives and numbers of periods whose values are known."""
    models, basis = systems.models, systems.basis
    no_edges = Edges(*np.zeros((2, 0), np.int32))
    edges = unlabelled.tables_of(basis).edges if forms_matrix(models) else no_edges
    items = unlabelled.operators_of(models, basis, len(edges.u)), amplitudes
    batch, shared = models.batch_shape, (probe, edges)
    return over_batch(_one, shared, items, batch, cost(systems, probe), max_count=systems.max_count)
