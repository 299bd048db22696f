"""The end of a dense flow, and its derivative, which follows from its unitary alone.

The realizations are split into stacks of blocks, and joined again at the end. The program that
diagonalizes a block knows no model, and so is compiled once for each size.
"""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int, PyTree

from jaxflow.batches.arrays import constant, for_batch, is_shared, namespace, numpy_or_compiled
from jaxflow.batches.planner import Cost, over_batch, over_pieces, side_by_side
from jaxflow.batches.programs import LightlyOptimized
from jaxflow.generators import Generator
from jaxflow.models.flip_range import FlipRange
from jaxflow.schemes.dense import DenseEquation, Stacking, identity_like, off_diagonal_weight
from jaxflow.schemes.equations import State
from jaxflow.solver.ends import BlockEnd, EndSolver, Goal
from jaxflow.solver.evaluations import UNCOUNTED
from jaxflow.solver.integrate import Outcome, Plan, integrate, opening_status
from jaxflow.solver.job import Job
from jaxflow.solver.scheduled import Scheduled
from jaxflow.solver.status import Status
from jaxflow.solver.tiny import are_tiny, flow_side_by_side
from jaxflow.support.matrices import adjoint, product
from jaxflow.support.pairs import TIE, round_off_of

_COPIES = 16
"""The copies of a block that are held while it flows."""


class _Stack(NamedTuple):
    """Blocks of one size, each of which keeps its own clock."""

    blocks: Inexact[Array, "realization block row column"]
    goals: Goal


@numpy_or_compiled
def _start(
    stacking: Stacking, models: PyTree, flips: FlipRange, off_tol: Array, angle_tol: Array
) -> tuple[list[_Stack], Float[Array, "realization ..."], Int[Array, " realization"]]:
    """The stacks of blocks, what the diagonal holds beyond them, and the status before a step."""
    stacks, scale, offsets, far = stacking.split(models)
    xp = namespace(scale)
    weights = [constant(off_diagonal_weight(blocks)) for blocks in stacks]
    i2_off = sum((x.sum(-1) for x in weights), xp.zeros_like(scale))
    target, status = opening_status(scale, xp.isfinite(i2_off), i2_off, off_tol)
    status = xp.where(far, Status.FAR_FROM_DIAGONAL.value, status).astype(status.dtype)
    share = target / max(sum(x.shape[-1] for x in weights), 1)
    goal = Goal(scale, flips, share, angle_tol + xp.zeros_like(scale), status, stacking.form)

    def for_each(blocks: Array) -> Goal:
        return jax.tree.map(lambda x: xp.broadcast_to(x[:, None], blocks.shape[:2]), goal)

    return [_Stack(blocks, for_each(blocks)) for blocks in stacks], offsets, status


class _Block(DenseEquation):
    """A block that a stepper takes to its end."""

    flips: FlipRange

    def weakest_flip(self, y0: State) -> Float[Array, ""]:
        """The flip of the weakest part. Only a derivative of the steps would need a weaker one."""
        return self.flips.weakest_site


def _one_block(
    shared: tuple[Generator | None, Plan, bool], item: tuple[_Stack, Generator | None]
) -> BlockEnd:
    common, plan, unitary = shared
    (H, goal), own = item
    generator = common or own
    assert generator is not None
    if isinstance(plan.solver, EndSolver):
        return plan.solver.diagonalize(H, generator, goal, plan.max_steps, unitary)
    start = H, identity_like(H) if unitary else None
    end = integrate(_Block(generator, goal.scale, goal.flips), start, None, plan)
    H, U = end.state
    return BlockEnd(H, U, end.l, end.steps, end.status, end.evaluations)


@eqx.filter_custom_jvp
def _diagonalize(
    stacks: list[_Stack], generator: Generator, plan: Plan, *, unitary: bool, progress: bool
) -> list[BlockEnd]:
    common = generator if is_shared(generator) else None
    shared = common, plan, unitary or getattr(plan.solver, "always_carries_unitary", False)
    calls: list[functools.partial] = []
    total = 0
    for stack in stacks:
        size = stack.blocks.dtype.itemsize * stack.blocks.shape[-1] ** 2
        cost = Cost(_COPIES * size, 2 * size)
        batch = stack.blocks.shape[:2]
        shown = progress and not calls
        total += cost.work
        if are_tiny(*stack, plan):
            calls.append(functools.partial(flow_side_by_side, *stack, generator, plan, cost, shown))
            continue
        gains = isinstance(plan.solver, Scheduled) and not jnp.iscomplexobj(stack.blocks)
        function = LightlyOptimized(_one_block) if gains else _one_block
        own = None if common else for_batch(generator, batch)
        arguments = function, shared, (stack, own), batch, cost, shown
        calls.append(functools.partial(over_batch, *arguments))
    ends = side_by_side(calls, (stacks, generator, plan), Cost(total))
    return ends if unitary else _without_unitaries(ends)


def _without_unitaries(ends: list[BlockEnd]) -> list[BlockEnd]:
    return [end._replace(U=None) for end in ends]


@jax.jit
def _tangent(end: BlockEnd, dH: Array, goals: Goal, statuses: list[Array]) -> BlockEnd:
    """With V = U dH U^dagger: dE_u = V_uu, and dU = A U with A_uv = V_uv / (E_u - E_v)."""
    assert end.U is not None
    good = jnp.all(jnp.concatenate(statuses, -1) == Status.CONVERGED, -1)[:, None, None, None]
    final, U, dH = (jnp.where(good, x, 0) for x in (end.H, end.U, dH))
    V = product(U, dH, adjoint(U))
    levels = jnp.diagonal(final, 0, -2, -1)
    gap = levels[..., :, None] - levels[..., None, :]
    # Equal levels have no preferred basis. Theirs is held fixed, and V stays in H.
    round_off = jax.vmap(jax.vmap(round_off_of))(jnp.abs(levels), goals.scale)
    apart = jnp.abs(gap) > TIE * round_off[..., None, None]
    turn = V * jnp.where(apart, 1 / jnp.where(apart, gap, 1), 0)
    return _no_change(end)._replace(H=jnp.where(apart, 0, V), U=product(turn, U))


def _no_change(end: BlockEnd) -> BlockEnd:
    return jax.tree.map(lambda _: None, end)


@_diagonalize.def_jvp
def _(primals: PyTree, tangents: PyTree, *, unitary: bool, progress: bool) -> PyTree:
    ends = _diagonalize(*primals, unitary=True, progress=progress)
    statuses = [end.status for end in ends]
    changes = [
        _no_change(end) if dH is None else _tangent(end, dH, stack.goals, statuses)
        for end, stack, (dH, _) in zip(ends, primals[0], tangents[0], strict=True)
    ]
    return (ends, changes) if unitary else (_without_unitaries(ends), _without_unitaries(changes))


@numpy_or_compiled
def _finish(job: PyTree, offsets: Array, opening: Array, ends: list[BlockEnd]) -> Outcome:
    """Join the blocks of each realization, which gets the worst of their statuses."""
    stacking, unitary, keep = job
    xp = namespace(offsets)

    def worst(least: Array, values: list[Array]) -> Array:
        return xp.concatenate([least[:, None], *values], -1).max(-1)

    status = worst(opening, [end.status for end in ends])
    steps = worst(xp.zeros_like(status), [end.steps for end in ends])
    evaluations = worst(
        xp.full_like(status, UNCOUNTED * bool(ends)), [end.evaluations for end in ends]
    )
    l = worst(xp.zeros(len(status), offsets.dtype), [end.l for end in ends])
    # A realization that failed passes no derivative, not even through what did not flow.
    good = (status == Status.CONVERGED)[:, None]
    offsets = xp.where(good, offsets, constant(offsets))
    unitaries = [end.U for end in ends] if unitary else None
    state = stacking.join([end.H for end in ends], unitaries, offsets)
    return Outcome(keep(state), l, status, steps, evaluations, None)


def flow_to_limit(job: Job, plan: Plan, cost: Cost, progress: bool) -> Outcome:
    """Flow each realization until it converges or fails, differentiably in any mode.

    The derivative is that of a whole piece: a rule inside ``scan`` would be lost at second order.
    """
    assert job.limit is not None
    stacking, flips = job.limit()

    def of_piece(items: PyTree) -> Outcome:
        models, sizes, generator = items
        tolerances = plan.off_tol, plan.angle_tol
        stacks, offsets, status = _start(stacking, stacking.prepare(models), sizes, *tolerances)
        ends = _diagonalize(stacks, generator, plan, unitary=job.unitary, progress=progress)
        return _finish((stacking, job.unitary, job.keep), offsets, status, ends)

    held = cost._replace(work=cost.work // 4)
    items = job.models, flips, for_batch(job.generator, job.batch_shape)
    return over_pieces(of_piece, items, job.batch_shape, held, progress)
