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
from jaxflow.solver.status import Status

RUNNING = -1


class Progress(NamedTuple):
    """Where a flow stands, in its dimensionless time."""

    t: Array
    dt: Array
    steps: Array
    status: Array


def tree_rms(tree: State) -> Array:
    return rms(jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(tree)]))


class Controller(diffrax.AbstractAdaptiveStepSizeController):
    """Controls the error in the system's own norm, and stops once I2_off <= ``target``."""

    rtol: Array
    atol: Array
    norm: Callable[[State], Array]
    """Only diffrax's implicit solvers read this."""
    target: Array
    max_steps: Array
    start: Progress
    adaptive: bool = eqx.field(static=True)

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
        system, y0, y1, y_error, taken = jax.lax.stop_gradient(
            (eqx.filter(args.system, eqx.is_array), y0, y1_candidate, y_error, t1 - t0)
        )
        system = eqx.combine(system, args.system)
        i2_off = system.i2_off(y1)
        if self.adaptive:
            error = system.error(y0, y1, y_error, self.rtol, self.atol)
            error = jnp.where(jnp.isnan(error + 0 * i2_off), jnp.inf, error)
            keep = error < 1
            dt = taken * jnp.clip(0.9 * error ** (-1 / error_order), 0.2, 10.0)
            # A step cut short by a saved point says nothing against the longer one planned.
            cut_short = keep & (taken < 0.5 * controller_state.dt)
            dt = jnp.where(cut_short, jnp.maximum(dt, controller_state.dt), dt).astype(taken.dtype)
            eps = jnp.finfo(dt.dtype).eps
            stuck, failure = ~keep & (dt < jnp.maximum(4 * eps * t0, eps**3)), Status.SINGULAR
        else:
            keep, dt = all_finite(y1), controller_state.dt
            stuck, failure = ~keep, Status.NONFINITE

        t, steps = jnp.where(keep, t1, t0), controller_state.steps + 1
        status = jnp.select(
            [keep & (i2_off <= self.target), stuck, steps >= self.max_steps],
            [Status.CONVERGED.value, failure.value, Status.MAX_STEPS.value],
            RUNNING,
        ).astype(jnp.int32)
        outcome = diffrax.RESULTS.where(
            status == RUNNING, diffrax.RESULTS.successful, diffrax.RESULTS.event_occurred
        )
        return keep, t, t + dt, False, Progress(t, dt, steps, status), outcome


def all_finite(tree: State) -> Array:
    return jnp.all(jnp.array([jnp.all(jnp.isfinite(leaf)) for leaf in jax.tree.leaves(tree)]))
