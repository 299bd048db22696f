"""The computing of one chunk, and how large a chunk should be."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxflow.batches.planner import Cost, plan
from jaxflow.storage import files
from jaxflow.support import machine
from jaxflow.support.errors import ToleranceWarning, silenced
from jaxflow.support.sizes import power_of_two_below
from jaxflow.sweeps import store
from jaxflow.sweeps.ownership import record_of
from jaxflow.sweeps.sampling import Label
from jaxflow.sweeps.study import Chunk, Study

_SECONDS = 30.0
"""The time of a chunk: long enough to hide the writing, short enough for a kill to lose little."""
_FIRST_BYTES = 1 << 28
"""The work of a first chunk, as the bytes that its realizations take: about a second on a core."""
_MOST_ROUNDS = 512
_MOST_GROWTH = 8


class Room(NamedTuple):
    """What a machine holds of the realizations of one size."""

    lanes: int
    """Flows that run at once."""
    chunk: int
    """The number of realizations in one file."""


class Computed(NamedTuple):
    content: bytes
    """The bytes of the chunk's file."""
    status: np.ndarray
    next_size: int
    """The size that suits the machine that computed this."""
    complaint: str | None = None
    """The first warning of windows that did not reach their tolerance."""


def _room(flowing: Cost, stored: Cost) -> Room:
    layout = plan(Cost(flowing.work or stored.work, flowing.kept + stored.kept))
    lanes = min(layout.lanes, _MOST_ROUNDS)
    return Room(lanes, min(lanes * _MOST_ROUNDS, layout.held))


def _rounded(size: float, room: Room) -> int:
    """Whole rounds of the lanes, so that none of them idles."""
    size = min(size, room.chunk)
    unit = room.lanes if size >= room.lanes else 1
    return unit * power_of_two_below(size / unit)


def first_size(study: Study, sites: Label) -> int:
    """A cautious guess from the memory that it takes, before anything is timed."""
    flowing, stored = study.costs(sites)
    room = _room(flowing, stored)
    flows = room.lanes * max(_FIRST_BYTES // max(flowing.work, 1), 1)
    return _rounded(min(flows, _FIRST_BYTES // max(stored.work, 1)), room)


def next_size(count: int, flowing: float, measuring: float, room: Room) -> int:
    """After ``count`` realizations took these seconds to flow, and then to be measured."""
    a_round, each = flowing / math.ceil(count / room.lanes), measuring / count
    # A slow flow takes as long alone as with one beside it on every other lane.
    allowed = max(_SECONDS, 1.25 * a_round)
    size = allowed / max(a_round / room.lanes + each, 1e-9)
    if size < room.lanes:
        size = (allowed - a_round) / each
    return _rounded(min(size, max(_MOST_GROWTH * count, room.lanes)), room)


def compute(study: Study, chunk: Chunk, memory: int | None = None) -> Computed:
    """Dask runs this on other machines, where the worker may have less ``memory`` than its node."""
    with jax.enable_x64(study.precision == 64), machine.limited_to(memory):
        study.check_stream()
        study.check_models(chunk.sites, chunk.disorder)
        room = _room(*study.costs(chunk.sites))
        start = time.perf_counter()
        problem = store.flowed(study.store, study.problem(study.models(chunk)))
        jax.block_until_ready(problem.result)
        flowed = time.perf_counter()
        with silenced(ToleranceWarning) as said:
            choices = study.choices(chunk.sites, range(chunk.start, chunk.stop))
            variables = store.variables_of(study.store, problem, choices)
    size = next_size(chunk.stop - chunk.start, flowed - start, time.perf_counter() - flowed, room)
    variables["realization"] = ("realization",), np.arange(chunk.start, chunk.stop)
    content = files.encode(variables, files.header("chunk") | record_of(study, chunk))
    return Computed(content, np.asarray(variables["status"][1]), size, next(iter(said), None))


class Backlog:
    """The missing realizations, cut into chunks only as they are asked for.

    Each point of the grid is timed afresh, because weak disorder flows far more slowly.
    """

    def __init__(self, study: Study, gaps: Sequence[Chunk], size: int | None) -> None:
        self._study, self._gaps, self._fixed = study, gaps, size
        self._sizes: dict[tuple[Label, float], int] = {}

    def __iter__(self) -> Iterator[Chunk]:
        for sites, disorder, start, end in self._gaps:
            first = self._fixed or first_size(self._study, sites)
            while start < end:
                stop = min(start + self._sizes.get((sites, disorder), first), end)
                yield Chunk(sites, disorder, start, stop)
                start = stop

    def learn(self, chunk: Chunk, computed: Computed) -> None:
        if not self._fixed:
            self._sizes[chunk.sites, chunk.disorder] = computed.next_size
