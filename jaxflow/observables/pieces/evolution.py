"""Time evolution of pieces as U^dagger exp(-i E t) U, at a cost independent of t."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int, PyTree

from jaxflow.batches.planner import Cost, over_batch, over_pieces
from jaxflow.flows.models import run_flow
from jaxflow.observables.pieces.piece import Eigensystem, Piece, Times, product_state
from jaxflow.observables.replays.rotation import Rotation
from jaxflow.observables.replays.unitaries import Method, Systems, unitary_cost, with_unitaries
from jaxflow.schemes.dense import identity_like
from jaxflow.solver.status import Status
from jaxflow.spins.space import Space
from jaxflow.support.machine import require_memory

_SMALL = 128
"""Up to this many levels it is quickest to carry all of U, even for a single time."""

Amplitudes = Inexact[Array, "*system site 2"] | None
"""Those of the product state at t = 0, or None at infinite temperature."""


class Evolved(NamedTuple):
    values: Inexact[Array, "*system time place"]
    status: Int[Array, "*system"]
    """That of the flow behind them."""


class Probe(eqx.Module):
    """An observable, made ready for the pieces that share a basis."""

    on_piece: Callable[[Piece, PyTree], Array] = eqx.field(static=True)
    tables: PyTree
    spins: Int[np.ndarray, "site configuration"]
    times: Times
    places: int = eqx.field(static=True)

    def of_states(self, states: Inexact[Array, "time configuration"], **more: PyTree) -> Array:
        piece = Piece(self.spins.astype(states.real.dtype), self.times, states=states, **more)  # type: ignore[arg-type]
        return self.on_piece(piece, self.tables)

    def of_levels(self, levels: Eigensystem, amplitudes: Amplitudes) -> Array:
        real = levels.energies.dtype
        if amplitudes is None:
            return self.on_piece(Piece(self.spins.astype(real), self.times, levels), self.tables)  # type: ignore[arg-type]
        start = product_state(amplitudes, self.spins)
        late = None if self.times.infinite is None else levels.dephased(start)
        return self.of_states(levels.evolved(start, self.times), levels=levels, late=late)

    def cost(self, dense: bool) -> Cost:
        """Of measuring one piece, with its ``dense`` U or with its states alone."""
        size, times = self.spins.shape[-1], len(self.times.finite)
        values = 16 * times * self.places
        return Cost(80 * size * (times + dense * size) + 2 * values, values)


def evolve(
    systems: Systems, amplitudes: Amplitudes, basis: Space, method: Method, probe: Probe
) -> Evolved:
    """What ``probe`` measures on each of ``systems``."""
    small = basis.size <= max(_SMALL, 6 * len(probe.times.finite))
    needs_unitary = amplitudes is None or probe.times.infinite is not None
    if method.scheme.is_dense or needs_unitary or small:
        route, cost = _by_unitary, probe.cost(dense=True)
        cost = cost._replace(work=cost.work + unitary_cost(systems.models, basis, method).work)
        what = f"The dense rotation of {basis.n_sites} sites"
    else:
        route, cost = _by_replay, probe.cost(dense=False)
        what = f"The states of {basis.n_sites} sites at {len(probe.times.finite)} times"
    require_memory(cost.work, what, "Use the scheme Windows, or fewer sites or times.")
    return over_pieces(
        lambda piece: route(*piece, basis, method, probe),
        (systems, amplitudes),
        systems.models.batch_shape,
        cost,
        method.request.progress,
        shared=(method.generator, probe),
    )


def _by_unitary(
    systems: Systems, amplitudes: Amplitudes, basis: Space, method: Method, probe: Probe
) -> Evolved:
    end = with_unitaries(systems, basis, method)
    items = Eigensystem(*end.state), end.status, amplitudes
    values = over_batch(_of_flowed, probe, items, end.status.shape, probe.cost(dense=True))
    return Evolved(values, end.status)


def _of_flowed(probe: Probe, item: tuple[Eigensystem, Array, Amplitudes]) -> Array:
    """A failed flow is evolved as a harmless one, so that no NaN enters a gradient."""
    (energies, U), status, amplitudes = item
    sound = status <= Status.L_MAX
    levels = Eigensystem(jnp.where(sound, energies, 0), jnp.where(sound, U, identity_like(U)))
    return probe.of_levels(levels, amplitudes)


def _by_replay(
    systems: Systems, amplitudes: Amplitudes, basis: Space, method: Method, probe: Probe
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
    return Evolved(jnp.where(sound[:, None, None], values, jnp.nan), result.status)


def _of_states(probe: Probe, states: Inexact[Array, "time configuration"]) -> Array:
    return probe.of_states(jnp.where(jnp.isfinite(states), states, 0))
