"""What every continuous flow does between its own checks and its own result."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxflow.machine import memory, require_memory
from jaxflow.schemes.base import Defaults, Footprint, State, System
from jaxflow.schemes.dense import DenseSystem
from jaxflow.solver.batch import map_realizations
from jaxflow.solver.integrate import Outcome, Plan, integrate
from jaxflow.solver.limit import flow_to_limit
from jaxflow.solver.quarantine import guarded_solve
from jaxflow.solver.settings import (
    Options,
    Settings,
    check_l_max,
    check_save_at,
    for_each,
    resolve_settings,
)
from jaxflow.solver.status import Status, warn_of_failures

_CHECKPOINT_BYTES = 2 << 30


class Job(NamedTuple):
    """A batch of flows. ``pack(shared(), model)`` gives the ODE of one realization."""

    pack: Callable[[Any, Any], tuple[System, State]]
    shared: Callable[[], Any]
    """Called only once the job is known to fit."""
    models: Any
    batch_shape: tuple[int, ...]
    dtype: np.dtype
    footprint: Footprint
    what: str
    remedy: str
    defaults: Callable[[bool], Defaults]
    run: Callable[..., Outcome] = integrate


class Request(NamedTuple):
    """What a result keeps of its options. The arrays have the leading axes of the batch."""

    settings: Settings
    l_max: Array | None
    save_at: Array | None


def check(job: Job, options: Options) -> Request:
    """Refuse bad options, and a job that cannot fit in memory."""
    real, itemsize = np.finfo(job.dtype).dtype, np.dtype(job.dtype).itemsize
    l_max = check_l_max(options.l_max, job.batch_shape, real)
    save_at = check_save_at(options.save_at, l_max, real)
    settings = resolve_settings(options._replace(l_max=l_max), real, job.defaults)
    copies = math.prod(job.batch_shape) * (1 if save_at is None else len(save_at) + 2)
    work, result = job.footprint
    require_memory(itemsize * (work + 2 * copies * result), job.what, job.remedy)
    return Request(settings, l_max, for_each(save_at, job.batch_shape))


def solve(job: Job, options: Options, *, warn: bool = True) -> tuple[Outcome, Request]:
    """Run every realization."""
    request, real = check(job, options), np.finfo(job.dtype).dtype
    work = np.dtype(job.dtype).itemsize * job.footprint.work
    save_at = check_save_at(options.save_at, None, real)
    plan = Plan.of(request.settings, request.l_max, save_at, real, _checkpoints(work))
    shared, items = (job.pack, job.run, job.shared(), plan), (job.models, request.l_max)
    outcome = map_realizations(_solve_one, shared, items, job.batch_shape, work, options.progress)
    if warn:
        warn_of_failures(outcome.status, l_max_intended=request.settings.off_tol == 0)
    return outcome, request


def _checkpoints(work_bytes: int) -> int:
    """Enough for reverse mode to repeat no step of a typical flow, where memory allows."""
    each = max(work_bytes // 10, 1)
    return min(max(min(_CHECKPOINT_BYTES, memory() // 8) // each, 4), 128)


def _solve_one(shared: Any, item: tuple[Any, Array | None]) -> Outcome:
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
