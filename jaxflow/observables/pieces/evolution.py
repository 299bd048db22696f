"""Time evolution of whole systems as U^dagger exp(-i E t) U, at a cost independent of t."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int, PyTree

from jaxflow.batches.planner import Cost, over_batch, over_pieces
from jaxflow.flows.models import model_job, run_flow
from jaxflow.generators import Generator
from jaxflow.hamiltonians.blocks import unblock
from jaxflow.models.base import Model
from jaxflow.observables.pieces.measures import Measure
from jaxflow.observables.replays.rotation import Rotating, Rotation
from jaxflow.results.models import FlowResult
from jaxflow.schemes.base import Direct, EdgeScheme, Footprint, Part, State, System, squared
from jaxflow.schemes.dense import adjoint, identity_like, product
from jaxflow.solver.driver import solve
from jaxflow.solver.settings import Request
from jaxflow.solver.status import Status
from jaxflow.spins.edges import Edges, Indices
from jaxflow.spins.space import Space
from jaxflow.support.machine import require_memory

_SMALL = 128
"""Up to this many levels it is quickest to carry all of U, even for a single time."""


class Times(eqx.Module):
    """Infinite times are held as 0, and marked."""

    finite: Float[Array, " time"]
    infinite: np.ndarray | None


class Method(NamedTuple):
    """How systems are flowed."""

    generator: Generator
    scheme: Direct
    request: Request


Evolved = tuple[Float[Array, "..."], Int[Array, "*batch"]]
"""The values (realizations, time, ...), and the status of the flows behind them."""


class _EdgesAndUnitary(Rotating):
    def unpack(self, y: State) -> State:
        return self.inner.values(y[0]).energies, y[1]


def _pack_with_unitary(shared: PyTree, model: Model) -> tuple[System, State]:
    """The flow that ends in (E, U). Each sector's mean energy, only a phase, is left out."""
    pack, common, edges = shared
    system, y0 = pack(common, model)
    identity = jnp.eye(system.basis.size, dtype=model.dtype)
    return _EdgesAndUnitary(system.generator, system.scale, system, edges), (y0, identity)


def _by_unitary(
    model: Model, basis: Space, method: Method, function: Callable, shared: PyTree, items: PyTree
) -> Evolved:
    """``function(shared, (E, U, item))`` for each realization."""
    scheme, size = method.scheme, basis.size
    job = model_job(Part(scheme, model, basis), method.generator)
    sparse = isinstance(scheme, EdgeScheme)
    work = job.footprint.work + size * (20 * size + 4 * basis.n_edges * sparse) // (
        1 if sparse else 4
    )

    def tables() -> PyTree:
        graph: Edges | None = scheme.graph(basis) if isinstance(scheme, EdgeScheme) else None
        return job.pack, job.shared(), graph

    def of_piece(piece: PyTree) -> Evolved:
        models, items, l_max = piece
        batch, footprint = models.batch_shape, Footprint(work, size**2)
        carrying = job._replace(pack=_pack_with_unitary, shared=tables, footprint=footprint)
        request = method.request._replace(l_max=l_max)
        if sparse:
            end = solve(carrying._replace(models=models, batch_shape=batch), request)
        else:
            dense = model_job(Part(scheme, models, basis), method.generator)
            end = solve(dense._replace(unitary=True), request)
            end = end._replace(state=(end.state[0].energies, unblock(basis, end.state[1])))
        inputs = *end.state, end.status, items
        return over_batch(
            _guarded, (function, shared), inputs, batch, Cost(64 * size**2)
        ), end.status

    what = f"The dense rotation of {basis.n_sites} sites"
    require_memory(model.dtype.itemsize * work, what, "Use the scheme Windows, or fewer sites.")
    tree = model, items, method.request.l_max_for(model.batch_shape)
    each = 4 * model.dtype.itemsize * size**2
    return over_pieces(of_piece, tree, model.batch_shape, Cost(each), method.request.progress)


def _guarded(shared: PyTree, item: PyTree) -> Array:
    """A failed flow is evolved as a harmless one, so that no NaN enters a gradient."""
    (function, common), (energies, U, status, rest) = shared, item
    sound = status <= Status.L_MAX
    return function(
        common, jnp.where(sound, energies, 0), jnp.where(sound, U, identity_like(U)), rest
    )


def _phases(energies: Float[Array, "*batch d"], times: Times) -> Inexact[Array, "*batch time d"]:
    return jnp.exp(-1j * times.finite[:, None].astype(energies.dtype) * energies[..., None, :])


def _equal_levels(energies: Float[Array, " d"]) -> Array:
    """The pairs whose interference survives the average over infinite time."""
    noise = jnp.finfo(energies.dtype).eps ** 0.7 * jnp.max(jnp.abs(energies))
    return jnp.abs(energies[:, None] - energies) <= noise


def _after_quench(shared: PyTree, energies: Array, U: Array, start: Array) -> Array:
    (measure, times), amplitudes = shared, U[:, start]
    weights = amplitudes * _phases(energies, times)
    if jnp.iscomplexobj(U):
        states = product(weights, U.conj())
    else:
        states = jax.lax.complex(product(weights.real, U), product(weights.imag, U))
    probabilities = squared(states)
    if times.infinite is not None:
        parts = amplitudes[:, None] * U.conj()
        late = jnp.sum(parts.conj() * product(_equal_levels(energies).astype(U.dtype), parts), 0)
        probabilities = jnp.where(times.infinite[:, None], late.real, probabilities)
    return measure(states, probabilities)


def _measured(measure: Measure, states: Array) -> Array:
    states = jnp.where(jnp.isfinite(states), states, 0)
    return measure(states, squared(states))


def _by_replay(result: FlowResult, starts: Array, times: Times, measure: Measure) -> Array:
    """Without forming U: two real vectors for each time go through the flow."""
    rotation, size = Rotation(result, "Time evolution"), result.basis.size
    start = rotation.apply(jax.nn.one_hot(starts, size, dtype=result.l.dtype)[..., None, :])
    sound = jnp.all(jnp.isfinite(start), (-2, -1))
    energies = jnp.where(sound[..., None], result.energies, 0)
    start = jnp.where(jnp.isfinite(start), start, 0)  # so that no NaN enters the gradient
    states = rotation.apply(start * _phases(energies, times), inverse=True)
    sound &= jnp.all(jnp.isfinite(states), (-2, -1))
    values = over_batch(_measured, measure, states, sound.shape, Cost(32 * states[0].size))
    return jnp.where(jnp.expand_dims(sound, range(1, values.ndim)), values, jnp.nan)


def quench(
    model: Model,
    basis: Space,
    method: Method,
    starts: Int[Indices, "*batch"],
    times: Times,
    measure: Measure,
    result: FlowResult | None = None,
) -> Evolved:
    """``measure`` after starting each realization in the configuration at its place ``starts``.

    ``result`` is the flow, if it is there already.
    """
    count, sparse = len(times.finite), isinstance(method.scheme, EdgeScheme)
    if not sparse or times.infinite is not None or basis.size <= max(_SMALL, 6 * count):
        return _by_unitary(model, basis, method, _after_quench, (measure, times), starts)
    each = 80 * count * basis.size
    what = f"The states of {basis.n_sites} sites at {count} times"
    require_memory(each, what, "Take fewer times in each call, or use the scheme Windows.")
    if result is None:
        result = run_flow(model, method.generator, method.scheme, basis, method.request)
    values = over_pieces(
        lambda piece: _by_replay(piece[0], piece[1], times, measure),
        (dataclasses.replace(result, trajectory=None), starts),
        model.batch_shape,
        Cost(each),
        method.request.progress,
    )
    return values, result.status


def _at_infinite_temperature(shared: PyTree, energies: Array, U: Array, _: None) -> Array:
    spins, times = shared
    phases = _phases(energies, times)

    def of_site(z: Array) -> Array:
        weights = squared(product(U * z, adjoint(U)))
        values = sum(jnp.mean(product(x, weights) * x, -1) for x in (phases.real, phases.imag))
        if times.infinite is None:
            return jnp.asarray(values)
        return jnp.where(
            times.infinite, jnp.sum(weights * _equal_levels(energies)) / len(U), values
        )

    return jax.lax.map(of_site, spins).T


def autocorrelations(model: Model, basis: Space, method: Method, times: Times) -> Evolved:
    """Tr(Z_i(t) Z_i) / D, shape (..., time, site)."""
    require_memory(
        8 * basis.size**2, f"A matrix of {basis.n_sites} sites", "Use the scheme Windows."
    )
    return _by_unitary(model, basis, method, _at_infinite_temperature, (basis.spins(), times), None)
