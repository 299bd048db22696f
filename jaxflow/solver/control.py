"""Step size control, which also decides when a flow stops.

Stopping here and not in a ``diffrax.Event`` shares I2_off with the error norm, and keeps the
event's copies of the state out of every step and every checkpoint.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxflow.schemes.base import State, rms
from jaxflow.solver.dead_ends import STEPS_BETWEEN_LOOKS, DeadEnds
from jaxflow.solver.scrutiny import all_have_decayed, error_of_angles
from jaxflow.solver.status import Status
from jaxflow.solver.units import last_time

RUNNING = -1

FIRST_STEP = 0.005
_CAREFUL_STEP = 0.15
"""With weak flips, the longest step as a share of the time so far. It follows any decay."""
_ANGLE_TOLERANCE = 100
"""The error that a step may make in the angle of a pair, over ``rtol + atol``."""


class Progress(NamedTuple):
    """Where a flow stands, in its dimensionless time."""

    t: Array
    dt: Array
    steps: Array
    stretches: Array
    """How often the solver has started: at first, and again after each saved point."""
    status: Array
    dead_ends: DeadEnds

    @classmethod
    def at_start(cls, dt: Array, status: Array) -> "Progress":
        none = jnp.zeros((), jnp.int32)
        return cls(jnp.zeros_like(dt), dt, none, none, status, DeadEnds.none(dt.dtype))


class Stop(NamedTuple):
    """When a flow ends, other than at ``l_max``."""

    target: Array
    """The I2_off below which it can have converged."""
    angle_tol: Array
    """The angle that each pair may then have left. It is inf if the angles do not count."""
    max_steps: Array


def tree_rms(tree: State) -> Array:
    return rms(jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(tree)]))


class Controller(diffrax.AbstractAdaptiveStepSizeController):
    """Controls the error in the system's own norm, and ends the flow at its ``stop``.

    That norm is blind to weak pairs of levels. So where there are weak flips, and once all that is
    strong has gone, it also controls the angle of each pair.
    """

    rtol: Array
    atol: Array
    norm: Callable[[State], Array]
    """Only diffrax's implicit solvers read this."""
    stop: Stop
    has_weak_flips: Array
    start: Progress
    adaptive: bool = eqx.field(static=True)
    sees_elements: bool = eqx.field(static=True)
    """Whether the solver's error is that of H. If not, it is an angle already."""

    def wrap(self, direction: Any) -> "Controller":
        return self

    def init(self, terms: Any, t0: Any, *_: Any) -> tuple[Array, Progress]:  # type: ignore[override]
        return t0 + self.start.dt, self.start

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: State,
        y1_candidate: State,
        args: Any,
        y_error: State,
        error_order: Any,
        controller_state: Progress,
    ) -> tuple[Array, Array, Array, bool, Progress, diffrax.RESULTS]:
        arrays, y0, y1, y_error, taken = jax.lax.stop_gradient(
            (eqx.filter(args, eqx.is_array), y0, y1_candidate, y_error, t1 - t0)
        )
        clocked, before = eqx.combine(arrays, args), controller_state
        system = clocked.system
        i2_off = system.i2_off(y1)
        has_fallen = i2_off <= self.stop.target
        of_angles, is_settled = jax.lax.cond(
            self.has_weak_flips | (has_fallen & jnp.isfinite(self.stop.angle_tol)),
            lambda: self._look_at_pairs(clocked, y1, y_error, jax.lax.stop_gradient(t1)),
            lambda: (jnp.zeros_like(taken), jnp.asarray(True)),
        )
        dead_ends, stands_still = before.dead_ends, jnp.asarray(False)
        if self.adaptive:
            error = jnp.maximum(system.error(y0, y1, y_error, self.rtol, self.atol), of_angles)
            error = jnp.where(jnp.isnan(error + 0 * i2_off), jnp.inf, error)
            keep = error < 1
            dt = taken * jnp.clip(0.9 * error ** (-1 / error_order), 0.2, 10.0)
            # A step cut short by a saved point says nothing against the longer one planned.
            cut_short = keep & (taken < 0.5 * before.dt)
            dt = jnp.where(cut_short, jnp.maximum(dt, before.dt), dt).astype(taken.dtype)
            careful = jnp.maximum(_CAREFUL_STEP * jax.lax.stop_gradient(t0), FIRST_STEP)
            dt = jnp.where(self.has_weak_flips, jnp.minimum(dt, careful), dt)
            dead_ends = _dead_ends_after(before, clocked, y0)
            # A flow that is to run to its l_max, or only waits for its angles, may stand still.
            stands_still = dead_ends.standstill.is_endless() & (self.stop.target > 0) & ~has_fallen
            eps = jnp.finfo(dt.dtype).eps
            too_short = ~keep & (dt < jnp.maximum(4 * eps * t0, eps**3))
            is_last = before.steps + 1 >= self.stop.max_steps
            is_locked = dead_ends.lock.is_endless() | (is_last & dead_ends.lock.has_lasted())
            stuck, failure = too_short | is_locked, Status.SINGULAR
        else:
            keep, dt = all_finite(y1), before.dt
            stuck, failure = ~keep, Status.NONFINITE

        t, steps = jnp.where(keep, t1, t0), before.steps + 1
        status = jnp.select(
            [keep & has_fallen & is_settled, stuck, stands_still, steps >= self.stop.max_steps],
            [Status.CONVERGED.value, failure.value, Status.STALLED.value, Status.MAX_STEPS.value],
            RUNNING,
        ).astype(jnp.int32)
        outcome = diffrax.RESULTS.where(
            status == RUNNING, diffrax.RESULTS.successful, diffrax.RESULTS.event_occurred
        )
        progress = Progress(t, dt, steps, before.stretches, status, dead_ends)
        return keep, t, t + dt, False, progress, outcome

    def _look_at_pairs(self, clocked: Any, y: State, error: State, t: Array) -> tuple[Array, Array]:
        """The error of a step in the angles, and whether they let the flow end at the time t."""
        system, angle_tol = clocked.system, self.stop.angle_tol
        pairs = system.pairs(y)
        is_settled = pairs.are_settled(angle_tol)
        of_angles = jnp.zeros_like(t)
        if self.adaptive:
            has_decayed = all_have_decayed(system, pairs, t / clocked.rate, angle_tol)
            is_settled &= has_decayed | ~self.has_weak_flips | (t >= last_time(t.dtype))
        if self.adaptive and self.sees_elements:
            tolerance = _ANGLE_TOLERANCE * (self.rtol + self.atol)
            of_angles += error_of_angles(system, y, error, tolerance)
        return of_angles, is_settled


def _dead_ends_after(now: Progress, clocked: Any, y: State) -> DeadEnds:
    """The dead ends of ``now``, after a look at the state y if one is due."""
    generator = clocked.system.generator
    if generator.power is not None or not generator.local:
        return now.dead_ends
    l = jax.lax.stop_gradient(now.t) / clocked.rate
    return jax.lax.cond(
        now.steps % STEPS_BETWEEN_LOOKS == 0,
        lambda: now.dead_ends.after_look(clocked.system, y, l, clocked.rate),
        lambda: now.dead_ends,
    )


def all_finite(tree: State) -> Array:
    return jnp.all(jnp.array([jnp.all(jnp.isfinite(leaf)) for leaf in jax.tree.leaves(tree)]))
