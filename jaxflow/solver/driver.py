"""What every continuous flow does between its own checks and its own result."""

import functools

import numpy as np
from jaxtyping import PyTree

from jaxflow.batches.planner import over_batch
from jaxflow.schemes.dense import identity_like
from jaxflow.solver.integrate import Outcome, Plan
from jaxflow.solver.job import Job
from jaxflow.solver.limit import flow_to_limit
from jaxflow.solver.quarantine import guarded_solve
from jaxflow.solver.settings import Request
from jaxflow.solver.status import Status
from jaxflow.support.machine import memory

_CHECKPOINT_BYTES = 2 << 30


def solve(job: Job, request: Request) -> Outcome:
    """Run every realization. The job's batch may have further axes after the request's."""
    job.require_room(request)
    cost = job.cost(request)
    l_max = request.l_max_for(job.batch_shape)
    real = np.finfo(job.dtype).dtype
    if job.limit is not None and l_max is None and request.save_at is None:
        plan = Plan.of(request.settings, None, None, real, checkpoints=1)
        return flow_to_limit(job, plan, cost, request.progress)
    # Enough checkpoints for reverse mode to repeat no step of a typical flow, where memory allows.
    each = max(cost.work // 10, 1)
    checkpoints = min(max(min(_CHECKPOINT_BYTES, memory() // 8) // each, 4), 64)
    plan = Plan.of(request.settings, l_max, request.save_at, real, checkpoints)
    cost = cost._replace(checkpoints=0 if plan.adjoint == "forward" else plan.checkpoints * each)
    generator, generators = job.generators()
    shared = job.pack, job.run, job.keep, job.unitary, job.shared(), generator, plan
    items = job.models, generators, l_max
    return over_batch(_solve_one, shared, items, job.batch_shape, cost, request.progress)


def _solve_one(shared: PyTree, item: PyTree) -> Outcome:
    pack, run, keep, unitary, common, generator, plan = shared
    model, own_generator, l_max = item
    system, y0 = pack(common, generator or own_generator, model)
    if unitary:
        y0 = y0[0], identity_like(y0[0])
    if plan.adjoint == "reverse":
        end = guarded_solve(
            (system, y0, l_max),
            function=functools.partial(run, plan=plan),
            failed=lambda end: end.status > Status.L_MAX,
        )
    else:
        end = run(system, y0, l_max, plan)
    saved = end.saved and end.saved._replace(state=keep(end.saved.state))
    return end._replace(state=keep(end.state), saved=saved)
