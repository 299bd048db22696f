"""The flow to blocks, which removes the elements between configurations of different charge.

In each step every such pair turns as far as it would on its own, and the short way. These are the
infinite steps of the scheduled flow. Their angles add up over separate parts of a system, and
nothing damps them, so the rotation factorizes. The finite steps of the schedule are left out: their
lengths follow the largest flip of the whole model, on which the basis inside a block would then
depend.

That basis depends on the path, so the derivative is that of the steps themselves.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Int, PyTree

from jaxflow.batches.planner import Cost, over_batch
from jaxflow.batches.programs import LightlyOptimized
from jaxflow.schemes.dense import identity_like
from jaxflow.schemes.forms import HermitianForm
from jaxflow.solver.control import RUNNING
from jaxflow.solver.pace import half_angle
from jaxflow.solver.rotations import Matrix, Rotation
from jaxflow.solver.status import Status
from jaxflow.support.matrices import squared
from jaxflow.support.pairs import TIE, Pairs

MOST_STEPS = 160
"""A flow that needs more steps than this has blocks that all but overlap."""
_PATIENCE = 12
"""After this many steps without progress, the blocks overlap."""
_USUAL_STEPS = 12
"""Most derivatives need no more steps than this."""
_LEAST_STEPS = 3
"""A derivative gets at least so many steps, as it has to turn even where H has not."""
_LEAST_STEPS_WITH_U = 24
_ANGLE_TOL_OF_DERIVATIVE = 1e-5
"""Without U the derivative may stop sooner. Its error is the square of this angle."""
_COPIES = 16
"""The copies of a matrix that are held while it flows."""


class ChargedMatrix(NamedTuple):
    """A Hermitian matrix with the charge of each of its rows."""

    H: Inexact[Array, "*batch row column"]
    charges: Int[Array, "*batch row"]
    is_wanted: Bool[Array, "*batch row"]
    """The flow ends when these rows are free of all other charges."""


class Stopping(NamedTuple):
    """When a flow to blocks ends."""

    angle_tol: Float[ArrayLike, ""]
    """The angle that a wanted row may have left to turn."""
    max_steps: Int[ArrayLike, ""]


class Blocks(NamedTuple):
    """Where a flow to blocks stands."""

    H: Inexact[Array, "*batch row column"]
    U: Inexact[Array, "*batch row column"] | None
    steps: Int[Array, "*batch"]
    status: Int[Array, "*batch"]
    largest_angle: Float[Array, "*batch"]
    """The largest angle by which a wanted row has turned towards any other, over all steps."""


class _Progress(NamedTuple):
    """The state of the steps. Only H and U have a derivative."""

    H: Matrix
    U: Matrix | None
    steps: Int[Array, ""]
    """The steps until the flow has ended."""
    turns: Int[Array, ""]
    """All the steps that were taken, also after the end."""
    status: Int[Array, ""]
    turned: Matrix
    """The sum of the angles of all steps."""
    least: Float[Array, ""]
    """The weight of the open elements at the last step that made progress."""
    idle: Int[Array, ""]
    """The steps since then."""


class _Flow(NamedTuple):
    """The steps for one matrix."""

    differ: Bool[Array, "row column"]
    """The pairs of different charge."""
    watched: Bool[Array, "row column"]
    """The pairs of different charge that have a wanted row."""
    stopping: Stopping

    def angles(self, H: Matrix) -> Matrix:
        """The angle that would free each pair alone. Levels that are equal have no short way."""
        d, elements, round_off = Pairs.of_matrix(H)
        can_turn = self.differ & (jnp.abs(d) > TIE * round_off)
        return half_angle(elements * jnp.where(can_turn, 2 / jnp.where(can_turn, d, 1), 0))

    def judged(self, now: _Progress) -> _Progress:
        """``now``, with the status that its H calls for."""
        pairs = Pairs.of_matrix(jax.lax.stop_gradient(now.H))
        is_open = self.watched & pairs.are_open(self.stopping.angle_tol)
        left = jnp.sum(squared(pairs.elements), where=is_open)
        has_progressed = left < 0.999 * now.least
        least = jnp.where(has_progressed, left, now.least)
        idle = jnp.where(has_progressed, 0, now.idle + 1)

        overlaps = (idle >= _PATIENCE) | (now.steps >= MOST_STEPS)
        status = jnp.where(now.steps >= self.stopping.max_steps, Status.MAX_STEPS.value, RUNNING)
        status = jnp.where(overlaps, Status.BLOCKS_OVERLAP.value, status)
        status = jnp.where(jnp.any(is_open), status, Status.CONVERGED.value)
        status = jnp.where(now.status == RUNNING, status, now.status).astype(jnp.int32)
        return now._replace(status=status, least=least, idle=idle)

    def start(self, H: Matrix, unitary: bool) -> _Progress:
        """The state before the first step. A matrix that is not finite is replaced by zeros."""
        is_finite = jnp.all(jnp.isfinite(H))
        status = jnp.where(is_finite, RUNNING, Status.NONFINITE.value).astype(jnp.int32)
        H = jnp.where(is_finite, H, 0)
        U = identity_like(H) if unitary else None
        none, least = jnp.zeros((), jnp.int32), jnp.array(np.inf, H.real.dtype)
        return self.judged(_Progress(H, U, none, none, status, jnp.zeros_like(H), least, none))

    def step(self, now: _Progress, reversible: bool = False) -> _Progress:
        """The state after one more step. If it is ``reversible``, reverse mode can pass it."""
        angles = self.angles(now.H)
        rotation = Rotation.exp(angles, reversible=reversible)
        turned = now._replace(
            H=HermitianForm().conjugated(rotation.X, now.H),
            U=None if now.U is None else rotation.after(now.U),
            steps=now.steps + (now.status == RUNNING),
            turns=now.turns + 1,
            turned=now.turned + jax.lax.stop_gradient(angles),
        )
        return self.judged(turned)


@eqx.filter_custom_jvp
def _to_the_end(H: Matrix, flow: _Flow, *, unitary: bool) -> _Progress:
    return jax.lax.while_loop(lambda now: now.status == RUNNING, flow.step, flow.start(H, unitary))


def _repeated_while_needed(
    advance: Callable[[_Progress], _Progress], least_steps: int, times: int, now: _Progress
) -> _Progress:
    """A loop of fixed length, as reverse mode needs. Its turns after the end do nothing."""

    def one_turn(now: _Progress, _: None) -> tuple[_Progress, None]:
        is_early = (now.status == Status.CONVERGED) & (now.turns < least_steps)
        # Under vmap, a matrix that has ended turns on with the others, which does it no harm.
        goes_on = eqxi.unvmap_any((now.status == RUNNING) | is_early)
        return jax.lax.cond(goes_on, jax.checkpoint(advance), lambda same: same, now), None

    return jax.lax.scan(one_turn, now, length=times)[0]


def _in_reversible_steps(H: Matrix, flow: _Flow, unitary: bool) -> tuple[Matrix, Matrix | None]:
    """H and U of ``_to_the_end``, as far as their derivatives need it."""
    least_steps = _LEAST_STEPS_WITH_U if unitary else _LEAST_STEPS
    if not unitary:
        angle_tol = jnp.maximum(flow.stopping.angle_tol, _ANGLE_TOL_OF_DERIVATIVE)
        flow = flow._replace(stopping=flow.stopping._replace(angle_tol=angle_tol))
    step = functools.partial(flow.step, reversible=True)
    end = _repeated_while_needed(step, least_steps, _USUAL_STEPS, flow.start(H, unitary))
    # The turns that do nothing take time too, so the rare further steps are skipped as one.
    rest = functools.partial(_repeated_while_needed, step, least_steps, MOST_STEPS - _USUAL_STEPS)
    end = _repeated_while_needed(rest, least_steps, 1, end)
    return end.H, end.U


@_to_the_end.def_jvp
def _(primals: PyTree, tangents: PyTree, *, unitary: bool) -> PyTree:
    H, flow = primals
    end = _to_the_end(H, flow, unitary=unitary)
    _, (dH, dU) = jax.jvp(lambda H: _in_reversible_steps(H, flow, unitary), (H,), tangents[:1])
    return end, jax.tree.map(lambda _: None, end)._replace(H=dH, U=dU)


def _one_matrix(shared: tuple[Stopping, bool], matrix: ChargedMatrix) -> Blocks:
    stopping, unitary = shared
    H, charges, is_wanted = matrix
    differ = charges[:, None] != charges
    flow = _Flow(differ, differ & (is_wanted[:, None] | is_wanted), stopping)
    end = _to_the_end(H, flow, unitary=unitary)
    turned = jnp.max(squared(jax.lax.stop_gradient(end.turned)), where=flow.watched, initial=0)
    return Blocks(end.H, end.U, end.steps, end.status, jnp.sqrt(turned))


def cost_of_blocks(size: int, dtype: np.dtype) -> Cost:
    """The memory that the flow of one matrix with ``size`` rows takes."""
    each = np.dtype(dtype).itemsize * size**2
    return Cost(_COPIES * each, 2 * each, checkpoints=2 * MOST_STEPS * each)


def flow_to_blocks(
    matrices: ChargedMatrix, stopping: Stopping, unitary: bool, progress: bool = False
) -> Blocks:
    """Flow each of the ``matrices`` until its wanted rows are free, and carry U if ``unitary``."""
    H = matrices.H
    function = _one_matrix if jnp.iscomplexobj(H) else LightlyOptimized(_one_matrix)
    cost = cost_of_blocks(H.shape[-1], H.dtype)
    return over_batch(function, (stopping, unitary), matrices, H.shape[:-2], cost, progress)
