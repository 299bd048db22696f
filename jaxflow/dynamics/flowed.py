"""Evolution through a flow: U^dagger exp(-i E t) U."""

import jax.numpy as jnp
from jaxtyping import Array, Inexact

from jaxflow.batches.arrays import library
from jaxflow.batches.planner import over_batch
from jaxflow.flows.model_flow import run_flow
from jaxflow.flows.problem import Systems
from jaxflow.observables.local.solution import product_state
from jaxflow.observables.replays.rotation import Rotation
from jaxflow.observables.replays.unitaries import with_unitaries
from jaxflow.schemes.dense import identity_like
from jaxflow.solver.status import Status
from jaxflow.sums.probe import Amplitudes, Measured, Probe, Values
from jaxflow.support.eigensystems import Eigensystem


def by_unitary(systems: Systems, amplitudes: Amplitudes, probe: Probe) -> Measured:
    """By a flow that carries the whole of U."""
    end = with_unitaries(systems)
    energies, U = end.state
    xp = library(energies)
    energies = xp.asarray(energies) * systems.models.time_unit()[:, None]
    items = Eigensystem(energies, U), end.status, amplitudes
    values = over_batch(_of_flowed, probe, items, end.status.shape, probe.cost(dense=True))
    return Measured(values, end.status, abs(energies).max(-1))


def _of_flowed(probe: Probe, item: tuple[Eigensystem, Array, Amplitudes]) -> Values:
    """A failed flow is evolved as a harmless one, so that no NaN enters a gradient."""
    (energies, U, *_), status, amplitudes = item
    sound = status <= Status.L_MAX
    levels = Eigensystem(jnp.where(sound, energies, 0), jnp.where(sound, U, identity_like(U)))
    return probe.of_levels(levels, amplitudes)


def by_replay(systems: Systems, amplitudes: Amplitudes, probe: Probe) -> Measured:
    """Without forming U: two real vectors for each time go through the flow."""
    assert amplitudes is not None
    result = run_flow(
        systems.models, systems.generator, systems.scheme, systems.basis, systems.request
    )
    rotation = Rotation(result, "Time evolution")
    start = rotation.apply(product_state(amplitudes, probe.spins)[:, None])
    # A failed flow gives NaN, which must not enter the gradient.
    sound = jnp.all(jnp.isfinite(start), (-2, -1))
    energies = jnp.where(sound[:, None], result.energies, 0)
    times = probe.times.finite.astype(energies.dtype)
    phases = jnp.exp(-1j * times[:, None] * energies[:, None])
    states = rotation.apply(jnp.nan_to_num(start, posinf=0, neginf=0) * phases, inverse=True)
    sound &= jnp.all(jnp.isfinite(states), (-2, -1))
    values = over_batch(_of_states, probe, states, sound.shape, probe.cost(dense=False))
    lost = ~sound & (result.status <= Status.L_MAX)
    status = jnp.where(lost, Status.NONFINITE.value, result.status)
    return Measured(values, status, jnp.abs(energies).max(-1))


def _of_states(probe: Probe, states: Inexact[Array, "time configuration"]) -> Values:
    return probe.of_states(jnp.where(jnp.isfinite(states), states, 0))
