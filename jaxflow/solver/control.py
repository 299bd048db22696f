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

from jaxflow.generators import Generator
from jaxflow.schemes.equations import State
from jaxflow.solver.dead_ends import STEPS_BETWEEN_LOOKS, DeadEnds
from jaxflow.solver.scrutiny import error_of_angles, still_decaying
from jaxflow.solver.status import Status
from jaxflow.solver.units import last_time
from jaxflow.support.matrices import all_finite, rms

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
    status: Array
    dead_ends: DeadEnds | None
    """None if the generator cannot run into any."""

    @classmethod
    def at_start(cls, dt: Array, status: Array, generator: Generator) -> "Progress":
        dead_ends = DeadEnds.none(dt.dtype) if generator.power is None and generator.local else None
        return cls(jnp.zeros_like(dt), dt, jnp.zeros((), jnp.int32), status, dead_ends)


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
            eps = jnp.finfo(dt.dtype).eps
            stuck, failure = ~keep & (dt < jnp.maximum(4 * eps * t0, eps**3)), Status.SINGULAR
        else:
            keep, dt = all_finite(y1), before.dt
            stuck, failure = ~keep, Status.NONFINITE

        t, steps = jnp.where(keep, t1, t0), before.steps + 1
        status = jnp.where(steps >= self.stop.max_steps, Status.MAX_STEPS.value, RUNNING)
        dead_ends = before.dead_ends
        if dead_ends is not None and self.adaptive:
            dead_ends = _after_look(dead_ends, before, clocked, y0)
            # A flow that is to run to its l_max, or only waits for its angles, may stand still.
            status = dead_ends.ending(status, must_fall=(self.stop.target > 0) & ~has_fallen)
        status = jnp.where(stuck, failure.value, status)
        status = jnp.where(keep & has_fallen & is_settled, Status.CONVERGED.value, status)
        status = status.astype(jnp.int32)
        outcome = diffrax.RESULTS.where(
            status == RUNNING, diffrax.RESULTS.successful, diffrax.RESULTS.event_occurred
        )
        progress = Progress(t, dt, steps, status, dead_ends)
        return keep, t, t + dt, False, progress, outcome

    def _look_at_pairs(self, clocked: Any, y: State, error: State, t: Array) -> tuple[Array, Array]:
        """The error of a step in the angles, and whether they let the flow end at the time t."""
        system, angle_tol = clocked.system, self.stop.angle_tol
        pairs = system.pairs(y)
        unfinished = pairs.are_open(angle_tol)
        of_angles = jnp.zeros_like(t)
        if self.adaptive:
            waits = self.has_weak_flips & (t < last_time(t.dtype))
            unfinished |= waits & still_decaying(system, pairs, t / clocked.rate, angle_tol)
        if self.adaptive and self.sees_elements:
            tolerance = _ANGLE_TOLERANCE * (self.rtol + self.atol)
            of_angles += error_of_angles(system, y, error, tolerance)
        return of_angles, ~jnp.any(unfinished)


def _after_look(dead_ends: DeadEnds, now: Progress, clocked: Any, y: State) -> DeadEnds:
    """``dead_ends`` after a look at the state y, if one is due."""
    l = jax.lax.stop_gradient(now.t) / clocked.rate
    return jax.lax.cond(
        now.steps % STEPS_BETWEEN_LOOKS == 0,
        lambda: dead_ends.after_look(clocked.system, y, l, clocked.rate),
        lambda: dead_ends,
    )
