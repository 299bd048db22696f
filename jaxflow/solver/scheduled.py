"""The dense flow on a fixed schedule, which is local by construction.

On H_A + H_B it acts as it does on each part alone, because of three things. The lengths of the
steps are the same for every window and sector of a model. A step's generator is the angle by which
each pair of levels would turn on its own, which adds up over the parts. And the rotation is the
exponential of that generator.
"""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxflow.generators import Generator
from jaxflow.models.flip_range import FlipRange
from jaxflow.schemes.dense import identity_like
from jaxflow.schemes.equations import State
from jaxflow.schemes.forms import Form
from jaxflow.solver.control import RUNNING
from jaxflow.solver.ends import BlockEnd, EndSolver, Goal, status_at_rest
from jaxflow.solver.pace import Pace, Time
from jaxflow.solver.rotations import Matrix, Rotation, made_unitary
from jaxflow.solver.rough import rough_steps, suits_single_precision
from jaxflow.solver.schedule import STEPS, Schedule
from jaxflow.solver.status import Status
from jaxflow.support import lanes
from jaxflow.support.arguments import integer
from jaxflow.support.matrices import squared

_MOST_ROUGH_REFINEMENT = 4
"""More steps would gather too much round-off in single precision."""
_SMALL_ANGLE = 1e-5
"""Up to this angle, the second order gives a rotation to round-off."""
_PATIENCE = 12
"""A flow has stalled after this many infinite steps without progress."""


class _Progress(NamedTuple):
    """The state of the steps in full precision. In lanes, each has its own numbers."""

    H: Matrix
    U: Matrix
    steps: Int[Array, ""]
    status: Int[Array, ""]
    left: Float[Array, ""]
    """The weight of the elements that are still to be removed."""
    limit: Float[Array, ""]
    """The largest angle of the next step. It shrinks where infinite steps overshoot."""
    least: Float[Array, ""]
    """The weight that was left at the last step that made progress."""
    idle: Int[Array, ""]
    """The infinite steps since then."""
    round_off: Float[Array, ""]
    """The last digit of a level, in units of the scale."""
    l: Float[Array, ""]
    """The sum of the finite lengths of these steps."""


class Scheduled(EndSolver):
    """The default solver for dense flows of which only the end matters.

    It takes about ten steps of fixed lengths, and three more for each decade by which a part of
    the model is weaker than the rest. Each is an exact rotation made of matrix products. In a
    large block most run in float32, yet the levels and U are right to the round-off of the input.
    Parts of a model that are not coupled stay uncoupled, so all windows agree on their labels. Near
    a resonance a few levels get other labels than from the continuous flow. ``rtol`` and ``atol``
    have no effect, and ``l_max`` and ``save_at`` are refused.

    Args:
        refinement: Each step is split into this many. The more there are, the more levels get the
            label of the continuous flow.

    Examples:
        >>> chain = jf.random_heisenberg(0, 4, 8.0)
        >>> result = jf.flow(chain, scheme=jf.Exact(), solver=jf.Scheduled())
        >>> bool(result.converged)
        True
    """

    refinement: int = eqx.field(static=True)

    always_carries_unitary: ClassVar[bool] = True
    breaks_ties: ClassVar[bool] = False
    """Whether equal levels that H couples turn by 45 degrees, where they would stall."""

    def __init__(self, refinement: int = 1) -> None:
        self.refinement = integer("refinement", refinement, 1, 1000)

    def turned(self, y: State, h: Time, pace: Pace) -> State:
        """H is in units of ``pace.scale``."""
        return pace.step(y[0], y[1], h)

    def lengths(self, generator: Generator, flip: Float[Array, ""]) -> Float[Array, " step"]:
        """The length in l of each step, if all flips have the size ``flip``. The last is inf."""
        schedule = Schedule.of(generator, FlipRange(flip, flip, flip), self.refinement)
        return schedule.lengths[: STEPS * self.refinement + 1]

    def diagonalize(
        self, H: Matrix, generator: Generator, goal: Goal, max_steps: Int[Array, ""], unitary: bool
    ) -> BlockEnd:
        schedule = Schedule.of(generator, goal.flips, self.refinement)
        pace = goal.pace(H, generator, self.breaks_ties)
        U = identity_like(H)
        steps = jnp.zeros((), jnp.int32)
        if jnp.finfo(H.dtype).bits == 64 and self.refinement <= _MOST_ROUGH_REFINEMENT:
            suits = suits_single_precision(H, goal)
            most = jnp.where(suits, jnp.minimum(max_steps, schedule.finite + 1), 0)
            rough, steps = rough_steps(H, pace, schedule.lengths, most)
            U = made_unitary(rough, H.dtype)
            H = jnp.where(steps > 0, goal.form.conjugated(U - identity_like(U), H), H)
        # After single precision only round-off is left, and infinite steps remove that.
        skipped = jnp.where(steps > 0, schedule.finite, 0)
        end = _fine_steps(H, U, steps, pace, schedule, skipped, goal, max_steps)
        l = schedule.l_after(end.steps)
        return BlockEnd(end.H, end.U, l, end.steps, end.status, evaluations=end.steps)

    def diagonalize_in_lanes(
        self, H: Matrix, generator: Generator, goal: Goal, max_steps: Int[Array, ""]
    ) -> BlockEnd:
        """The scheduled steps for tiny blocks along a last axis, all in the precision of H."""
        schedule = Schedule.of(generator, goal.flips, self.refinement)
        # XLA fuses the scaling of two levels with their difference, and so rounds only one of them.
        # Their angles would then not be antisymmetric, unless the unit is a power of two.
        unit = jnp.ldexp(jnp.ones_like(goal.scale), jnp.frexp(goal.scale)[1] - 1)
        pace = goal._replace(scale=unit).pace(H, generator, self.breaks_ties)
        U = jnp.broadcast_to(lanes.is_diagonal(H), H.shape).astype(H.dtype)
        none = jnp.zeros_like(goal.status)
        end = _fine_steps(H, U, none, pace, schedule, none, goal, max_steps)
        H, U = _polished(end, goal.form)
        return BlockEnd(H, U, end.l, end.steps, end.status, evaluations=end.steps)


class TieBreaking(Scheduled):
    """The scheduled flow for a caller that itself marks the levels whose labels mean nothing."""

    breaks_ties: ClassVar[bool] = True


def _polished(end: _Progress, form: Form) -> tuple[Matrix, Matrix]:
    """H and U without the small angles that a converged flow has left, so that U is exact.

    A large block needs none of this, as its few steps in full precision pass far below its goal.
    """
    d, elements = form.pairs(end.H)
    is_small = (jnp.abs(elements) < _SMALL_ANGLE * jnp.abs(d)) & (end.status == Status.CONVERGED)
    angles = jnp.where(is_small, elements / jnp.where(is_small, d, 1), 0)
    X = angles + lanes.product(angles, angles) / 2
    return form.conjugated(X, end.H), end.U + lanes.product(X, end.U)


def _off_diagonal_weight(H: Matrix) -> Float[Array, "*lane"]:
    return jnp.sum(squared(lanes.off_diagonal(H)), lanes.PAIRS)


def _fine_steps(
    H: Matrix,
    U: Matrix,
    steps: Int[Array, ""],
    pace: Pace,
    schedule: Schedule,
    skipped: Int[Array, ""],
    goal: Goal,
    max_steps: Int[Array, ""],
) -> _Progress:
    """The steps in the precision of H until the flow ends, less ``skipped`` of the schedule."""

    def status_at(
        i2_off: Array, is_settled: Array, steps: Array, at_rest: Array | bool
    ) -> Int[Array, ""]:
        status = jnp.where(steps >= max_steps, Status.MAX_STEPS.value, RUNNING)
        status = jnp.where(at_rest, status_at_rest(pace.generator, steps.shape), status)
        status = jnp.where(jnp.isfinite(i2_off), status, Status.SINGULAR.value)
        status = jnp.where((i2_off <= goal.target) & is_settled, Status.CONVERGED.value, status)
        return jnp.where(goal.status == RUNNING, status, goal.status).astype(jnp.int32)

    def advance(now: _Progress) -> _Progress:
        place = jnp.minimum(now.steps + skipped, schedule.finite)
        infinite = place == schedule.finite
        scaled, own_pace = now.H * (1 / pace.scale), pace._replace(round_off=now.round_off)
        length, is_running = schedule.length(place), now.status == RUNNING
        angles = jnp.where(is_running, own_pace.angles(scaled, length), 0)
        rotation = Rotation.exp(angles, now.limit)
        H = pace.form.conjugated(rotation.X, now.H)

        i2_off, pairs = _off_diagonal_weight(H), goal.form.remainder(H, goal.scale)
        of_open = jnp.sum(
            squared(pairs.elements), lanes.PAIRS, where=pairs.are_open(goal.angle_tol)
        )
        # What is left alone could hide the progress of a weak part.
        left = jnp.where(i2_off > goal.target, i2_off, of_open)
        overshot = infinite & (left > now.left)
        limit = jnp.where(overshot, jnp.maximum(rotation.size / 2, 0.05), 1.25 * now.limit)
        progressed = ~infinite | (left < 0.999 * now.least)
        least = jnp.where(progressed, left, now.least)
        idle = jnp.where(progressed, 0, now.idle + 1)
        at_rest = (idle >= _PATIENCE) | ~jnp.any(own_pace.pairs(scaled)[2], lanes.PAIRS)
        status = status_at(i2_off, of_open == 0, now.steps + 1, at_rest)
        U, round_off = rotation.after(now.U), pairs.round_off / pace.scale
        # A lane that has ended turns by the angle 0, and keeps its ending.
        status, steps = jnp.where(is_running, status, now.status), now.steps + is_running
        l = now.l + jnp.where(is_running & ~infinite, length, 0)
        return _Progress(H, U, steps, status, left, limit, least, idle, round_off, l)

    i2_off = _off_diagonal_weight(H)
    status = status_at(i2_off, jnp.isinf(goal.angle_tol) | (i2_off == 0), steps, False)
    no_limit, eps = (jnp.full_like(i2_off, x) for x in (jnp.inf, jnp.finfo(H.dtype).eps))
    idle, l = jnp.zeros_like(steps), jnp.zeros_like(i2_off)
    start = _Progress(H, U, steps, status, i2_off, no_limit, i2_off, idle, eps, l)
    return jax.lax.while_loop(lambda now: jnp.any(now.status == RUNNING), advance, start)
