"""The end of a dense flow, and its derivative, which follows from its unitary alone."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxflow.schemes.base import State
from jaxflow.schemes.dense import (
    DenseSystem,
    adjoint,
    diagonal_of,
    identity_like,
    off_diagonal_weight,
    product,
)
from jaxflow.solver.batch import map_realizations
from jaxflow.solver.capped import Capped, Pace
from jaxflow.solver.control import RUNNING
from jaxflow.solver.integrate import Outcome, Plan, decay_rate, integrate, opening_status
from jaxflow.solver.status import Status

T = TypeVar("T")

_FIRST_GUESS = 0.05
_GROWTH = 1.3
"""From one step to the guess for the next."""


def _one_block(y0: State, pace: Pace, plan: Plan, target: Array, status: Array) -> Any:
    """The final state, and its (t, steps, status)."""
    solver, eps = plan.solver, jnp.finfo(target.dtype).eps
    assert isinstance(solver, Capped)

    def advance(state: tuple[State, Array]) -> tuple[State, Array]:
        y, (t, steps, _, guess, before) = state
        pairs = solver.init(None, 0, 0, y, pace)
        h, angle, whole = solver.longest_step(pairs, guess)
        y = solver.step(None, 0, h, y, pace, pairs, False)[0]
        i2_off = off_diagonal_weight(y[0])
        cases = {
            Status.MAX_STEPS: steps + 1 >= plan.max_steps,
            Status.STALLED: whole & (angle < 100 * eps) & (i2_off > before / 2),
            Status.SINGULAR: (h == 0) | ~jnp.isfinite(i2_off),
            Status.CONVERGED: i2_off <= target,
        }
        status: Any = RUNNING
        for case, holds in cases.items():
            status = jnp.where(holds, case.value, status)
        return y, jnp.array([t + h, steps + 1, status, _GROWTH * h, i2_off], target.dtype)

    start = jnp.array([0, 0, status, _FIRST_GUESS, jnp.inf], target.dtype)
    y, progress = jax.lax.while_loop(lambda state: state[1][2] == RUNNING, advance, (y0, start))
    return y, progress[:3]


def _tip(H: Array, system: DenseSystem) -> Array:
    """One rounding error, for the pairs that only the flow will couple.

    If a symmetry makes their levels equal, round-off nearly always sets a continuous flow going.
    The few steps here would leave that to luck. Equal levels that H itself couples still stall.
    """
    index = jnp.arange(len(H), dtype=system.scale.dtype)
    return (H == 0) * jnp.sign(index - index[:, None]) * (jnp.finfo(H.dtype).eps * system.scale)


def _by_capped_steps(system: DenseSystem, y0: State, plan: Plan) -> Outcome:
    """A bare loop over the solver's steps, which needs no adjoint and so compiles much sooner.

    Each block keeps its own clock, so that none waits for a slower one.
    """
    (H, U), rate = y0, decay_rate(system)
    target, status = opening_status(system, H, system.i2_off(y0), plan)
    stacks = system.split(H)
    share = target / max(sum(map(len, stacks)), 1)

    def one(block: Array) -> Any:
        pace = Pace(
            system.generator, system.scale, rate, share / (4 * block.size), _tip(block, system)
        )
        y = block, None if U is None else identity_like(block)
        return _one_block(y, pace, plan, share, status)

    ends = [jax.lax.map(one, stack) for stack in stacks]
    idle = jnp.array([[0, 0, status]], rate.dtype)
    t, steps, status = jnp.max(jnp.concatenate([idle, *(end[1] for end in ends)]), 0)
    blocks, unitaries = ([end[0][k] for end in ends] for k in (0, 1))
    state = system.join(blocks, H), None if U is None else system.join(unitaries, U)
    return Outcome(state, t / rate, status.astype(jnp.int32), steps.astype(jnp.int32), None)


def _one(shared: tuple[Plan, bool], item: tuple[Array, DenseSystem]) -> Outcome:
    (plan, unitary), (H, system) = shared, item
    y0 = H, identity_like(H) if unitary else None
    if isinstance(plan.solver, Capped):
        return _by_capped_steps(system, y0, plan)
    return integrate(DenseSystem(system.generator, system.scale), y0, None, plan)


@eqx.filter_custom_jvp
def _diagonalize(H: Array, system: DenseSystem, plan: Plan, *, unitary: bool) -> Outcome:
    if not (batch := system.scale.shape):
        return _one((plan, unitary), (H, system))
    return map_realizations(_one, (plan, unitary), (H, system), batch, 30 * H.nbytes // len(H))


def _tangents(system: DenseSystem, end: Outcome, dH: Array) -> tuple[Array, Array]:
    """With V = U dH U^dagger: dE_u = V_uu, and dU = A U with A_uv = V_uv / (E_u - E_v)."""
    good = end.status == Status.CONVERGED
    final, U, dH = (jnp.where(good, x, 0) for x in (*end.state, dH))
    noise = jax.lax.stop_gradient(jnp.sqrt(jnp.finfo(dH.dtype).eps) / 10 * system.scale)
    changes, turns = [], []
    for block, u, change in zip(*map(system.split, (final, U, dH)), strict=True):
        V, energies = product(u, change, adjoint(u)), diagonal_of(block)
        gap = energies[..., :, None] - energies[..., None, :]
        # Equal levels have no preferred basis. Theirs is held fixed, and V stays in H.
        apart = jnp.abs(gap) > noise
        changes.append(jnp.where(apart, 0, V))
        turns.append(product(V * jnp.where(apart, 1 / jnp.where(apart, gap, 1), 0), u))
    return system.join(changes, dH), system.join(turns, jnp.zeros_like(U))


def _each(function: Callable[..., T], system: DenseSystem, *arguments: PyTree) -> T:
    return (jax.vmap(function) if system.scale.ndim else function)(system, *arguments)


@_diagonalize.def_jvp
def _(primals: PyTree, tangents: PyTree, *, unitary: bool) -> tuple[Outcome, Outcome]:
    (H, system, plan), dH = primals, tangents[0]
    end = _diagonalize(H, system, plan, unitary=True)
    change: State = (None, None) if dH is None else _each(_tangents, system, end, dH)
    if not unitary:
        end, change = end._replace(state=(end.state[0], None)), (change[0], None)
    return end, Outcome(change, None, None, None, None)  # type: ignore[arg-type]


def flow_to_limit(system: DenseSystem, y0: State, plan: Plan) -> Outcome:
    """Flow from ``y0`` = (H, 1 or None) until it converges or fails, differentiably in any mode.

    ``system`` and ``y0`` may have one leading axis of realizations.
    """
    end = _diagonalize(y0[0], system, plan, unitary=y0[1] is not None)
    return end._replace(state=_each(type(system).unpack, system, end.state))
