"""What every continuous flow does between its own checks and its own result."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree, Shaped

from jaxflow.schemes.base import Footprint, State, System
from jaxflow.schemes.dense import DenseSystem
from jaxflow.solver.batch import map_realizations, side_by_side
from jaxflow.solver.capped import Capped
from jaxflow.solver.integrate import Outcome, Plan, integrate
from jaxflow.solver.limit import flow_to_limit
from jaxflow.solver.quarantine import guarded_solve
from jaxflow.solver.settings import Request
from jaxflow.solver.status import Status
from jaxflow.support.arguments import is_traced
from jaxflow.support.machine import memory, require_memory

_CHECKPOINT_BYTES = 2 << 30


class Job(NamedTuple):
    """A batch of flows. ``pack(shared(), model)`` gives the ODE of one realization."""

    pack: Callable[[PyTree, PyTree], tuple[System, State]]
    shared: Callable[[], PyTree]
    """Called only once the job is known to fit."""
    models: PyTree
    batch_shape: tuple[int, ...]
    dtype: np.dtype
    footprint: Footprint
    what: str
    remedy: str
    run: Callable[..., Outcome] = integrate

    @property
    def work_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * self.footprint.work


def require_room(job: Job, request: Request) -> None:
    """Refuse a job that cannot fit in memory."""
    points = 1 if request.save_at is None else len(request.save_at) + 2
    kept = np.dtype(job.dtype).itemsize * job.footprint.result * math.prod(job.batch_shape)
    require_memory(job.work_bytes + 2 * points * kept, job.what, job.remedy)


def solve(job: Job, request: Request) -> Outcome:
    """Run every realization. The job's batch may have further axes after the request's."""
    require_room(job, request)
    l_max, real = request.l_max_for(job.batch_shape), np.finfo(job.dtype).dtype
    plan = Plan.of(request.settings, l_max, request.save_at, real, _checkpoints(job.work_bytes))
    shared, items = (job.pack, job.run, job.shared(), plan), (job.models, l_max)
    work, traced = job.work_bytes, is_traced(shared, items)
    if traced and isinstance(plan.solver, Capped) and math.prod(job.batch_shape) > 1:
        return _limits_together(shared, job.models, job.batch_shape)
    if traced and plan.adjoint != "forward":
        # It may be differentiated, and then each flow that runs at once has its own checkpoints.
        work = 4 * work + plan.checkpoints * _checkpoint_bytes(work)
    return map_realizations(_solve_one, shared, items, job.batch_shape, work, request.progress)


def solve_parts(
    jobs: Sequence[Job], request: Request, rank: int, assemble: Callable[[list[PyTree]], PyTree]
) -> Outcome:
    """Jobs whose states make up one. Each realization ends as the worst of its parts.

    The first ``rank`` axes of each job are the realizations.
    """
    quiet = request._replace(progress=False)
    calls = [functools.partial(solve, job, quiet if k else request) for k, job in enumerate(jobs)]
    for job in jobs:
        require_room(job, request)
    crowded = sum(job.work_bytes for job in jobs) > memory() // 64
    traced = is_traced(jobs[0].models, jobs[0].shared(), request.l_max, request.save_at)
    outcomes = [call() for call in calls] if traced or crowded else side_by_side(calls)

    def worst(values: Sequence[Shaped[Array, "..."]], axes: int = rank) -> Shaped[Array, "..."]:
        if values[0].ndim == axes:
            return values[0]
        arrays = jnp if is_traced(values) else np
        return jnp.asarray(arrays.max(arrays.concatenate(values, -1), -1))

    states, ls, statuses, steps, paths = zip(*outcomes, strict=True)
    saved = None
    if request.save_at is not None:
        last = len(jobs[0].batch_shape)
        moved = jax.tree.map(lambda x: jnp.moveaxis(x, last, rank), paths)
        points, along = zip(*moved, strict=True)
        saved = worst(points, rank + 1), assemble(list(along))
    return Outcome(assemble(list(states)), worst(ls), worst(statuses), worst(steps), saved)


def _checkpoint_bytes(work_bytes: int) -> int:
    return max(work_bytes // 10, 1)


def _checkpoints(work_bytes: int) -> int:
    """Enough for reverse mode to repeat no step of a typical flow, where memory allows."""
    each = _checkpoint_bytes(work_bytes)
    return min(max(min(_CHECKPOINT_BYTES, memory() // 8) // each, 4), 64)


@eqx.filter_jit
def _limits_together(shared: PyTree, models: PyTree, batch_shape: tuple[int, ...]) -> Outcome:
    """One derivative for the whole batch: a rule inside ``scan`` would be lost at second order."""
    pack, _, common, plan = shared
    flat = jax.tree.map(lambda x: jax.lax.collapse(x, 0, len(batch_shape)), models)
    system, y0 = jax.vmap(functools.partial(pack, common))(flat)
    end = flow_to_limit(system, y0, plan)
    return jax.tree.map(lambda x: x.reshape(batch_shape + x.shape[1:]), end)


def _solve_one(shared: PyTree, item: tuple[PyTree, Float[Array, ""] | None]) -> Outcome:
    (pack, run, common, plan), (model, l_max) = shared, item
    system, y0 = pack(common, model)
    if isinstance(system, DenseSystem) and l_max is None and plan.save_at is None:
        return flow_to_limit(system, y0, plan)
    if plan.adjoint != "reverse":
        return run(system, y0, l_max, plan)
    return guarded_solve(
        (system, y0, l_max),
        function=functools.partial(run, plan=plan),
        failed=lambda end: end.status > Status.L_MAX,
    )
