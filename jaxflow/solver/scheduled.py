"""The dense flow on a fixed schedule, which is local by construction.

On H_A + H_B it acts as it does on each part alone, because of three things. The lengths of the
steps are the same for every window and sector of a model. A step's generator is the angle by which
each pair of levels would turn on its own, which adds up over the parts. And the rotation is the
exponential of that generator.
"""

import functools
from typing import ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxflow.generators import Generator, evaluate
from jaxflow.schemes.base import State
from jaxflow.schemes.dense import identity_like, off_diagonal_weight
from jaxflow.solver.control import RUNNING
from jaxflow.solver.ends import BlockEnd, EndSolver, Goal, Time, tip
from jaxflow.solver.pace import Pace
from jaxflow.solver.rotations import Matrix, Rotation, made_unitary
from jaxflow.solver.rough import rough_steps, suits_single_precision
from jaxflow.solver.status import Status
from jaxflow.support.arguments import integer

_STEPS = 10
"""The finite steps of the schedule, before it is refined."""
_MOST_ROUGH_REFINEMENT = 4
"""More steps would gather too much round-off in single precision."""
_PATIENCE = 12
"""A flow has stalled after this many infinite steps without progress."""


@functools.cache
def _schedule(refinement: int) -> Float[np.ndarray, " step"]:
    """Wegner's l after each step, for flips of 1/2. It grows fourfold at first, and then faster."""
    s = np.arange(_STEPS * refinement + 1) / refinement
    return np.expm1(1.38 * s + 0.0011 * s**4) / 15


class _Progress(NamedTuple):
    """The state of the steps in full precision."""

    H: Matrix
    U: Matrix
    steps: Int[Array, ""]
    status: Int[Array, ""]
    i2_off: Float[Array, ""]
    limit: Float[Array, ""]
    """The largest angle of the next step. It shrinks where infinite steps overshoot."""
    least: Float[Array, ""]
    """The I2_off at the last step that made progress."""
    idle: Int[Array, ""]
    """The infinite steps since then."""


class Scheduled(EndSolver):
    """The default solver for dense flows of which only the end matters.

    It takes about ten steps of fixed lengths, each an exact rotation made of matrix products. Most
    run in float32, yet the levels and U are right to the round-off of the input. Parts of a model
    that are not coupled stay uncoupled, so all windows agree on their labels. Near a resonance a
    few levels get other labels than from the continuous flow. ``rtol`` and ``atol`` have no effect,
    and ``l_max`` and ``save_at`` are refused.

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

    def __init__(self, refinement: int = 1) -> None:
        self.refinement = integer("refinement", refinement, 1, 1000)

    def init(self, terms: PyTree, t0: Time, t1: Time, y0: State, args: PyTree) -> None:
        return None

    def step(
        self,
        terms: PyTree,
        t0: Time,
        t1: Time,
        y0: State,
        args: Pace,
        solver_state: None,
        made_jump: Bool[ArrayLike, ""],
    ) -> tuple[State, None, dict[str, State], None, PyTree]:
        """The state is (H, U) of one matrix, with H in units of ``args.scale``."""
        H, U = y0
        y1 = args.step(H, U, t1 - t0)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

    def lengths(self, generator: Generator, flip: Float[Array, ""]) -> Float[Array, " step"]:
        """The length in l of each step of the schedule. The last is infinite, and repeats.

        Each step takes as many e-folds as Wegner's across the energy 2 flip / sqrt(l), where
        ``flip`` is the largest off-diagonal amplitude of the model.
        """
        l = _schedule(self.refinement)
        energy = 2 * flip * (l[1:] ** -0.5).astype(flip.dtype)
        rate = jnp.abs(energy * evaluate(generator, energy, 0 * energy))
        e_folds = np.append(np.diff(l) / l[1:], np.inf).astype(flip.dtype)
        return e_folds / jnp.append(rate, 1)

    def diagonalize(
        self, H: Matrix, generator: Generator, goal: Goal, max_steps: Int[Array, ""], unitary: bool
    ) -> BlockEnd:
        lengths = self.lengths(generator, goal.largest_flip)
        last = len(lengths) - 1
        floor = goal.target / goal.scale**2 / (4 * H.size)
        pace = Pace(generator, goal.scale, floor, tip(H, 1.0), goal.form)
        U = identity_like(H)
        steps = jnp.zeros((), jnp.int32)
        if jnp.finfo(H.dtype).bits == 64 and self.refinement <= _MOST_ROUGH_REFINEMENT:
            suits = suits_single_precision(H, goal)
            most = jnp.where(suits, jnp.minimum(max_steps, last + 1), 0)
            rough, steps = rough_steps(H, pace, lengths, most)
            U = made_unitary(rough, H.dtype)
            H = jnp.where(steps > 0, goal.form.conjugated(U - identity_like(U), H), H)
        # After single precision only round-off is left, and infinite steps remove that.
        skipped = jnp.where(steps > 0, last, 0)
        end = _fine_steps(H, U, steps, pace, lengths, skipped, goal, max_steps)
        l = jnp.sum(lengths[:-1], where=jnp.arange(last) < end.steps)
        return BlockEnd(end.H, end.U, l, end.steps, end.status)


def _fine_steps(
    H: Matrix,
    U: Matrix,
    steps: Int[Array, ""],
    pace: Pace,
    lengths: Float[Array, " step"],
    skipped: Int[Array, ""],
    goal: Goal,
    max_steps: Int[Array, ""],
) -> _Progress:
    """The steps in the precision of H until the flow ends, less ``skipped`` of the schedule."""

    def status_at(i2_off: Array, steps: Array, stalled: Array | bool) -> Int[Array, ""]:
        status = jnp.where(steps >= max_steps, Status.MAX_STEPS.value, RUNNING)
        status = jnp.where(stalled, Status.STALLED.value, status)
        status = jnp.where(jnp.isfinite(i2_off), status, Status.SINGULAR.value)
        status = jnp.where(i2_off <= goal.target, Status.CONVERGED.value, status)
        return jnp.where(goal.status == RUNNING, status, goal.status).astype(jnp.int32)

    def advance(now: _Progress) -> _Progress:
        place = jnp.minimum(now.steps + skipped, len(lengths) - 1)
        infinite = place == len(lengths) - 1
        scaled = now.H * (1 / pace.scale)
        rotation = Rotation.exp(pace.angles(scaled, lengths[place]), now.limit)
        H = pace.form.conjugated(rotation.X, now.H)
        i2_off = off_diagonal_weight(H)

        overshot = infinite & (i2_off > now.i2_off)
        limit = jnp.where(overshot, jnp.maximum(rotation.size / 2, 0.05), 1.25 * now.limit)
        progressed = ~infinite | (i2_off < 0.999 * now.least)
        least = jnp.where(progressed, i2_off, now.least)
        idle = jnp.where(progressed, 0, now.idle + 1)
        stalled = (idle >= _PATIENCE) | ~jnp.any(pace.pairs(scaled)[2])
        status = status_at(i2_off, now.steps + 1, stalled)
        return _Progress(
            H, rotation.after(now.U), now.steps + 1, status, i2_off, limit, least, idle
        )

    i2_off = off_diagonal_weight(H)
    no_limit = jnp.full_like(i2_off, jnp.inf)
    status = status_at(i2_off, steps, False)
    start = _Progress(H, U, steps, status, i2_off, no_limit, i2_off, jnp.zeros_like(steps))
    return jax.lax.while_loop(lambda now: now.status == RUNNING, advance, start)
