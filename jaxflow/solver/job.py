"""A batch of flows, as the solver takes it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from jaxflow.batches.arrays import for_batch, is_shared
from jaxflow.batches.planner import Cost
from jaxflow.generators import Generator
from jaxflow.models.flip_range import FlipRange
from jaxflow.schemes.base import Footprint
from jaxflow.schemes.dense import Stacking
from jaxflow.schemes.equations import FlowEquation, State
from jaxflow.solver.integrate import Outcome, integrate
from jaxflow.solver.settings import Request
from jaxflow.support.machine import Remedy, by_parts, require_memory


def keep_all(state: State) -> State:
    return state


class Limit(NamedTuple):
    """What a dense flow needs to find its end block by block."""

    stacking: Stacking
    flips: FlipRange
    """The range of the flips of each realization's whole model."""


class Job(NamedTuple):
    """A batch of flows. ``pack(shared(), generator, model)`` gives the ODE of one realization."""

    pack: Callable[[PyTree, Generator, PyTree], tuple[FlowEquation, State]]
    shared: Callable[[], PyTree]
    """Called only once the job is known to fit."""
    generator: Generator
    models: PyTree
    batch_shape: tuple[int, ...]
    dtype: np.dtype
    footprint: Footprint
    what: str
    remedy: Remedy
    """What to do if a single realization is too large."""
    run: Callable[..., Outcome] = integrate
    keep: Callable[[PyTree], PyTree] = keep_all
    """What is kept of H(l)."""
    limit: Callable[[], Limit] | None = None
    """For a ``DenseEquation``, how it flows to its end."""
    unitary: bool = False
    """Whether such a system carries U."""

    def generators(self) -> tuple[Generator | None, Generator | None]:
        """The generator that all realizations share, or else that of each; the other is None."""
        if is_shared(self.generator):
            return self.generator, None
        return None, for_batch(self.generator, self.batch_shape)

    def cost(self, request: Request) -> Cost:
        points = 1 if request.save_at is None else len(request.save_at) + 2
        itemsize = np.dtype(self.dtype).itemsize
        return Cost(itemsize * self.footprint.work, points * itemsize * self.footprint.result)

    def require_room(self, request: Request) -> None:
        """Refuse a job that cannot fit in memory."""
        work, kept, _ = self.cost(request)
        results = 2 * kept * math.prod(self.batch_shape)
        things = "the realizations" if request.save_at is None else "the realizations or save_at"
        one = work + 2 * self.cost(request._replace(save_at=None)).kept
        require_memory(work + results, self.what, by_parts(one, results, things, self.remedy))
