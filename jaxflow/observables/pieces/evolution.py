"""The choice of how pieces evolve, and the ways that take a flow: U^dagger exp(-i E t) U."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.batches.arrays import library, namespace, numpy_or_compiled
from jaxflow.batches.planner import Cost, over_batch, over_pieces
from jaxflow.flows.models import run_flow
from jaxflow.observables.pieces import chebyshev, unlabelled
from jaxflow.observables.pieces.piece import Times, product_state
from jaxflow.observables.pieces.probe import (
    Amplitudes,
    Evolved,
    Probe,
    Worst,
    with_failed_eigensolvers,
)
from jaxflow.observables.replays.rotation import Rotation
from jaxflow.observables.replays.unitaries import Method, Systems, unitary_cost, with_unitaries
from jaxflow.schemes.dense import identity_like
from jaxflow.solver.status import Status
from jaxflow.spins.space import Space
from jaxflow.support.arguments import is_traced
from jaxflow.support.eigensystems import Eigensystem
from jaxflow.support.machine import require_memory

_SMALL = 128
"""Up to this many levels it is quickest to carry all of U, even for a single time."""


class _Route(NamedTuple):
    run: Callable[[Systems, Amplitudes, Space, Probe], Evolved]
    cost: Cost
    dense: bool
    """Whether it forms U."""


def _route(
    systems: Systems, amplitudes: Amplitudes, basis: Space, method: Method, probe: Probe
) -> _Route:
    needs_unitary = amplitudes is None or probe.times.infinite is not None
    cost = probe.cost(dense=True)
    if method.skips_flow:
        known = not is_traced(systems, amplitudes, probe)
        if known and not needs_unitary and chebyshev.is_cheaper(systems.models, basis, probe):
            return _Route(chebyshev.by_series, chebyshev.cost(basis, probe), dense=False)
        return _Route(unlabelled.by_eigh, cost, dense=True)
    small = basis.size <= max(_SMALL, 6 * len(probe.times.finite))
    if method.scheme.is_dense or needs_unitary or small:
        cost = cost._replace(work=cost.work + unitary_cost(systems.models, basis, method).work)
        return _Route(functools.partial(_by_unitary, method=method), cost, dense=True)
    replay = functools.partial(_by_replay, method=method)
    return _Route(replay, probe.cost(dense=False), dense=False)


def evolve(
    systems: Systems, amplitudes: Amplitudes, basis: Space, method: Method, probe: Probe
) -> Evolved:
    """What ``probe`` measures on each of ``systems``."""
    run, cost, dense = _route(systems, amplitudes, basis, method, probe)
    what = "The dense rotation" if dense else f"The states at {len(probe.times.finite)} times"
    require_memory(
        cost.work,
        f"{what} of {basis.n_sites} sites",
        "Use scheme=Windows(8), or fewer sites or times.",
    )
    return over_pieces(
        lambda piece: run(piece[0], piece[1], basis, probe),
        (systems, amplitudes),
        systems.models.batch_shape,
        cost,
        method.request.progress,
        shared=(method.generator, probe),
    )


@numpy_or_compiled
def _worst(
    status: Int[Array, " system"],
    energies: Float[Array, "system level"],
    values: Inexact[Array, "system time place"],
    times: Times,
) -> Worst:
    largest = namespace(energies).abs(energies).max(-1)
    return Worst(with_failed_eigensolvers(status, values, times), largest)


def _by_unitary(
    systems: Systems, amplitudes: Amplitudes, basis: Space, probe: Probe, method: Method
) -> Evolved:
    end = with_unitaries(systems, basis, method)
    energies, U = end.state
    energies = library(energies).asarray(energies) * systems.models.time_unit()[:, None]
    items = Eigensystem(energies, U), end.status, amplitudes
    values = over_batch(_of_flowed, probe, items, end.status.shape, probe.cost(dense=True))
    return Evolved(values, _worst(end.status, energies, values, probe.times))


def _of_flowed(probe: Probe, item: tuple[Eigensystem, Array, Amplitudes]) -> Array:
    """A failed flow is evolved as a harmless one, so that no NaN enters a gradient."""
    (energies, U, *_), status, amplitudes = item
    sound = status <= Status.L_MAX
    levels = Eigensystem(jnp.where(sound, energies, 0), jnp.where(sound, U, identity_like(U)))
    return probe.of_levels(levels, amplitudes)


def _by_replay(
    systems: Systems, amplitudes: Amplitudes, basis: Space, probe: Probe, method: Method
) -> Evolved:
    """Without forming U: two real vectors for each time go through the flow."""
    assert amplitudes is not None
    request = method.request._replace(l_max=systems.l_max)
    result = run_flow(systems.models, method.generator, method.scheme, basis, request)
    rotation = Rotation(result, "Time evolution")
    start = rotation.apply(product_state(amplitudes, probe.spins)[:, None])
    # A failed flow gives NaN, which must not enter the gradient.
    sound = jnp.all(jnp.isfinite(start), (-2, -1))
    energies: Float[Array, "system 1 level"] = jnp.where(sound[:, None], result.energies, 0)[
        :, None
    ]
    phases = jnp.exp(-1j * probe.times.finite[:, None].astype(energies.dtype) * energies)
    states = rotation.apply(jnp.nan_to_num(start, posinf=0, neginf=0) * phases, inverse=True)
    sound &= jnp.all(jnp.isfinite(states), (-2, -1))
    values = over_batch(_of_states, probe, states, sound.shape, probe.cost(dense=False))
    worst = _worst(result.status, result.energies, values, probe.times)
    return Evolved(jnp.where(sound[:, None, None], values, jnp.nan), worst)


def _of_states(probe: Probe, states: Inexact[Array, "time configuration"]) -> Array:
    return probe.of_states(jnp.where(jnp.isfinite(states), states, 0))
