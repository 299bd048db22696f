"""Evolution through a flow: U^dagger exp(-i E t) U."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.batches.arrays import plain
from jaxflow.batches.planner import over_batch
from jaxflow.dynamics.ties import measured_with_least_errors
from jaxflow.dynamics.unlabelled import tables_of
from jaxflow.flows.problem import Systems
from jaxflow.hamiltonians.blocks import FlowedBlocks
from jaxflow.observables.accuracy.leftovers import Accuracy, Leftover, leftovers_of
from jaxflow.observables.local.solution import product_state
from jaxflow.observables.replays.rotation import Rotation
from jaxflow.observables.replays.unitaries import with_unitaries
from jaxflow.schemes.dense import diagonal_of, identity_like
from jaxflow.solver.status import Status
from jaxflow.sums.probe import Amplitudes, Measured, Probe, Values, for_each_value
from jaxflow.support.eigensystems import Eigensystem
from jaxflow.support.matrices import product, squared
from jaxflow.support.pairs import Pairs


class _Flowed(NamedTuple):
    """The end of the flow of a system, less its uniform field."""

    end: FlowedBlocks
    status: Int[Array, "*system"]
    accuracy: Accuracy
    time_unit: Float[Array, "*system"]
    shifts: Float[Array, "*system level"] | None
    """What that field adds to each level."""


def by_unitary(systems: Systems, amplitudes: Amplitudes, probe: Probe) -> Measured:
    """By a flow that carries the whole of U."""
    systems, shifts = systems.without_uniform_field()
    end = with_unitaries(systems)
    accuracy = Accuracy.of(systems.settings, plain(end.steps))
    items = _Flowed(end.state, end.status, accuracy, systems.models.time_unit(), shifts), amplitudes
    shared = probe, tables_of(systems.basis).sectors
    return over_batch(_of_flowed, shared, items, end.status.shape, probe.cost(dense=True))


def _of_flowed(shared: tuple[Probe, Array | None], item: tuple[_Flowed, Amplitudes]) -> Measured:
    """A failed flow is evolved as a harmless one, so that no NaN enters a gradient."""
    (probe, sectors), (flowed, amplitudes) = shared, item
    sound = flowed.status <= Status.L_MAX
    end = flowed.end._replace(
        H=jnp.where(sound, flowed.end.H, 0) * flowed.time_unit,
        U=jnp.where(sound, flowed.end.U, identity_like(flowed.end.U)),
    )
    H, U = end.matrices()
    # The flow does not turn tied levels, and so a change of H stays between them.
    drift = jnp.where(Pairs.of_matrix(H).are_tied(), H - jax.lax.stop_gradient(H), 0)
    drift = jnp.where(jnp.eye(len(H), dtype=bool), 0, drift)
    levels = Eigensystem(diagonal_of(H), U, drift, shifts=flowed.shifts, sectors=sectors)
    levels = levels._replace(round_offs=flowed.accuracy.round_offs.astype(levels.energies.dtype))
    measure = functools.partial(Probe.of_levels, amplitudes=amplitudes)
    values, of_ties = measured_with_least_errors(measure, probe, levels)

    weights = jnp.full(len(H), 1 / len(H), levels.energies.dtype)
    if amplitudes is not None:
        weights = squared(product(U, product_state(amplitudes, probe.digits)))
    least_error = Leftover.of_blocks(end, flowed.accuracy).in_time(weights, _spans(probe))
    least_errors = for_each_value(least_error, values)
    least_errors = least_errors if of_ties is None else jax.tree.map(jnp.add, least_errors, of_ties)
    return Measured(values, flowed.status, levels.round_off_scale(), least_errors)


def _spans(probe: Probe) -> Float[Array, " time"]:
    return jax.lax.stop_gradient(jax.tree.map(jnp.asarray, probe.times).spans())


def by_replay(systems: Systems, amplitudes: Amplitudes, probe: Probe) -> Measured:
    """Without forming U: two real vectors for each time go through the flow."""
    assert amplitudes is not None
    systems, shifts = systems.without_uniform_field()
    shifts = jnp.zeros((1, 1), np.finfo(systems.models.dtype).dtype) if shifts is None else shifts
    result = systems.flow()
    rotation = Rotation(result, "Time evolution")
    start = rotation.apply(product_state(amplitudes, probe.digits)[:, None])
    # A failed flow gives NaN, which must not enter the gradient.
    sound = jnp.all(jnp.isfinite(start), (-2, -1))
    start = jnp.nan_to_num(start, posinf=0, neginf=0)
    energies = jnp.where(sound[:, None], result.energies, 0)
    times = probe.times.finite.astype(energies.dtype)[:, None]
    phases = jnp.exp(-1j * times * energies[:, None]) * jnp.exp(-1j * times * shifts[:, None])
    states = rotation.apply(start * phases, inverse=True)
    sound &= jnp.all(jnp.isfinite(states), (-2, -1))
    leftovers = leftovers_of(result._state, Accuracy.of(result.settings, result.steps))
    items = states, leftovers, start[:, 0]
    values, least_errors = over_batch(
        _of_states, probe, items, sound.shape, probe.cost(dense=False)
    )
    lost = ~sound & (result.status <= Status.L_MAX)
    status = jnp.where(lost, Status.NONFINITE.value, result.status)
    largest = jnp.abs(energies).max(-1) + jnp.ptp(shifts, -1) / 2
    return Measured(values, status, largest, least_errors)


def _of_states(
    probe: Probe,
    item: tuple[Inexact[Array, "time configuration"], Leftover, Inexact[Array, " level"]],
) -> tuple[Values, Values]:
    """The values in the states of each time, and their least errors."""
    states, leftover, overlaps = item
    values = probe.of_states(jnp.where(jnp.isfinite(states), states, 0))
    return values, for_each_value(leftover.in_time(squared(overlaps), _spans(probe)), values)
