"""The flow of one realization, through ``diffrax.diffeqsolve``."""

import dataclasses
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.batches.arrays import namespace
from jaxflow.schemes.equations import FlowEquation, State
from jaxflow.solver.control import FIRST_STEP, RUNNING, Controller, Progress, Stop, tree_rms
from jaxflow.solver.evaluations import cost_of
from jaxflow.solver.exponential import Unitary
from jaxflow.solver.quarantine import guarded_step
from jaxflow.solver.reverse import ReversedRungeKutta
from jaxflow.solver.settings import Settings
from jaxflow.solver.status import Status
from jaxflow.solver.steppers import RungeKutta, combine
from jaxflow.solver.units import WEAK_FLIP, decay_rate, last_time, scale_range
from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import ignoring
from jaxflow.support.matrices import all_finite


class Plan(eqx.Module):
    """Settings as the compiled program takes them: new numbers do not compile again."""

    off_tol: Any
    angle_tol: Any
    """The angle that each pair may have left, or inf if the angles do not count."""
    rtol: Any
    atol: Any
    max_steps: Any
    step_size: Any
    save_at: Array | None
    solver: diffrax.AbstractSolver
    adjoint: str = eqx.field(static=True)
    checkpoints: int = eqx.field(static=True)
    step_bound: int | None = eqx.field(static=True)
    """The length of the loop, which only the direct adjoint must know when it compiles."""
    traced_ends: bool = eqx.field(static=True)
    """Whether ``l_max`` or ``save_at`` may be differentiated."""

    @classmethod
    def of(
        cls, settings: Settings, l_max: Any, save_at: Any, dtype: np.dtype, checkpoints: int
    ) -> "Plan":
        def number(value: float | None) -> np.ndarray | None:
            return None if value is None else np.asarray(value, dtype)

        return cls(
            number(settings.off_tol),
            number(settings.angle_tol or np.inf),
            number(settings.rtol),
            number(settings.atol),
            np.asarray(settings.max_steps, np.int32),
            number(settings.step_size),
            save_at,
            settings.solver,
            settings.adjoint,
            settings.checkpoints or checkpoints,
            settings.max_steps + 1 if settings.adjoint == "direct" else None,
            is_traced(l_max, save_at),
        )

    def for_reverse_mode(self) -> "Plan":
        return dataclasses.replace(self, adjoint="reverse") if self.adjoint == "forward" else self

    def diffrax_solver(self) -> diffrax.AbstractSolver:
        own_way_back = self.adjoint == "reverse" and type(self.solver) is RungeKutta
        return ReversedRungeKutta() if own_way_back else self.solver

    def diffrax_adjoint(self) -> diffrax.AbstractAdjoint:
        return {
            "reverse": diffrax.RecursiveCheckpointAdjoint(checkpoints=self.checkpoints),
            "forward": diffrax.ForwardMode(),
            "direct": diffrax.DirectAdjoint(),
        }[self.adjoint]


class Points(NamedTuple):
    """A flow at the points of ``save_at``, which lie along the last of the leading axes."""

    l: Array
    state: Any
    evaluations: Array


class Outcome(NamedTuple):
    """The end of a flow, and its ``saved`` points."""

    state: Any
    l: Array
    status: Array
    steps: Array
    evaluations: Array
    saved: Points | None


class Clocked(eqx.Module):
    """A system in the dimensionless time t = rate l, so that units do not matter."""

    system: FlowEquation
    rate: Array

    def field(self, y: State) -> State:
        return jax.tree.map(lambda dy: dy * (1 / self.rate), self.system.field(y))

    def decay(self, y: State) -> State:
        return jax.tree.map(lambda k: k * (1 / self.rate), self.system.decay(y))


def _vector_field(t: Any, y: State, clocked: Clocked) -> State:
    return clocked.field(y)


def _midpoint_step(clocked: Clocked, y: State, dt: Array) -> State:
    return combine([1, dt], [y, clocked.field(combine([1, dt / 2], [y, clocked.field(y)]))])


def _slide(clocked: Clocked, y: State, t: Array, arrived: Array) -> State:
    """``y`` with its first two derivatives by the time ``t``, through a step of length zero.

    diffrax's own derivative by an end time misses a flow of no steps, and fails at second order
    inside a ``scan``.
    """
    inputs = clocked, y, t - jax.lax.stop_gradient(t)
    moved = guarded_step(inputs, function=_midpoint_step, failed=lambda y: ~all_finite(y))
    return jax.tree.map(lambda a, b: jnp.where(arrived & all_finite(moved), a, b), moved, y)


def opening_status(
    scale: Array, finite: Array, i2_off: Array, off_tol: Array
) -> tuple[Array, Array]:
    """The I2_off at which a flow has converged, and its status before the first step."""
    xp = namespace(scale)
    target = xp.where(off_tol > 0, off_tol**2 * i2_off, -1)
    low, high = scale_range(scale.dtype)
    status = xp.where(i2_off <= target, Status.CONVERGED.value, RUNNING)
    status = xp.where(finite & (low <= scale) & (scale <= high), status, Status.NONFINITE.value)
    return target, status.astype(np.int32)


def integrate(system: FlowEquation, y0: State, l_max: Array | None, plan: Plan) -> Outcome:
    """Flow from ``y0`` until it converges, fails or reaches ``l_max``."""
    dtype = system.scale.dtype
    rate = decay_rate(system.generator, system.scale)
    clocked = Clocked(system, rate)
    horizon = jnp.asarray(last_time(dtype), dtype)
    t_end = horizon if l_max is None else l_max * rate

    i2_off = jax.lax.stop_gradient(system.i2_off(y0))
    finite = all_finite((y0, t_end, i2_off)) & (t_end >= 0)
    target, status = opening_status(system.scale, finite, i2_off, plan.off_tol)
    sound = status != Status.NONFINITE
    dt = jnp.asarray(FIRST_STEP if plan.step_size is None else plan.step_size * rate, dtype)
    start = Progress.at_start(dt, status, system.generator)
    stop = Stop(target, plan.angle_tol, plan.max_steps)
    has_weak_flips = system.weakest_flip(jax.lax.stop_gradient(y0)) < WEAK_FLIP * system.scale

    def flow_to(y: State, progress: Progress, t: Array) -> tuple[State, Progress]:
        t = jnp.maximum(jax.lax.stop_gradient(t), progress.t)
        t = jnp.where(progress.status == RUNNING, t, progress.t)
        controller = Controller(
            plan.rtol,
            plan.atol,
            tree_rms,
            stop,
            has_weak_flips,
            start=progress,
            adaptive=plan.step_size is None,
            sees_elements=not isinstance(plan.solver, Unitary),
        )
        with ignoring("Complex dtype support"):
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(_vector_field),
                plan.diffrax_solver(),
                t0=progress.t,
                t1=t,
                dt0=None,
                y0=y,
                args=clocked,
                saveat=diffrax.SaveAt(t1=True, controller_state=True),
                stepsize_controller=controller,
                adjoint=plan.diffrax_adjoint(),
                max_steps=plan.step_bound,
                throw=False,
            )
        return jax.tree.map(lambda x: x[0], solution.ys), solution.controller_state

    def reached(y: State, progress: Progress, starts: Array, t: Array, l: Array) -> Points:
        """l and H(l); l itself if the flow arrived there, free of the rounding in t / rate."""
        y = _slide(clocked, y, t, progress.t == t) if plan.traced_ends else y
        l = jnp.where(progress.t == t, l, progress.t / rate)
        return Points(l, system.unpack(y), cost_of(plan.solver).total(progress.steps, starts))

    l_end = horizon / rate if l_max is None else l_max
    if plan.save_at is None:
        (y, progress), saved = flow_to(y0, start, t_end), None
        starts = jnp.minimum(progress.steps, 1)
    else:
        # One solve for each stretch: a flow that has stopped repeats its last state and its l.
        def stretch(carry: tuple[State, Progress, Array], point: tuple[Array, Array]) -> Any:
            y, before, starts = carry
            y, progress = flow_to(y, before, point[0])
            starts += progress.steps > before.steps
            return (y, progress, starts), reached(y, progress, starts, *point)

        # Not a minimum, which would split the gradient when a point coincides with l_max.
        early = plan.save_at <= l_end
        ls = jnp.append(jnp.where(early, plan.save_at, l_end), l_end)
        ts = jnp.append(jnp.where(early, plan.save_at * rate, t_end), t_end)
        first = y0, start, jnp.zeros_like(start.steps)
        (y, progress, starts), points = jax.lax.scan(jax.checkpoint(stretch), first, (ts, ls))
        saved = jax.tree.map(lambda x: x[:-1], points)

    unfinished = Status.STALLED if l_max is None else Status.L_MAX
    at_end = (progress.t >= t_end) & (progress.status == Status.MAX_STEPS)
    status = jnp.where((progress.status == RUNNING) | at_end, unfinished.value, progress.status)
    status = jnp.where(sound & (i2_off == 0), Status.CONVERGED.value, status)
    l, state, evaluations = reached(y, progress, starts, t_end, l_end)
    return Outcome(state, l, status, progress.steps, evaluations, saved)
