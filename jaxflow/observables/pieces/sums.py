"""An observable on the boxes of a lattice, and the sums over them. One box may be the whole."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Inexact, Int

from jaxflow.batches.arrays import AnyArray, add_at, gather, namespace, numpy_or_compiled
from jaxflow.batches.planner import Cost, side_by_side
from jaxflow.geometry.boxes import Boxes
from jaxflow.models.base import Model
from jaxflow.models.states import Start
from jaxflow.observables.pieces.evolution import evolve
from jaxflow.observables.pieces.observable import Group, Observable
from jaxflow.observables.pieces.piece import Times
from jaxflow.observables.pieces.probe import Evolved, Probe, Worst
from jaxflow.observables.replays.unitaries import Method, Systems
from jaxflow.schemes.exact import Exact
from jaxflow.support.arguments import is_traced

Sum = dict[Boxes, Int[np.ndarray, "*realization box"]]
"""How often each box counts."""
Wanted = dict[Boxes, Bool[np.ndarray, "realization box"]]


class Task(NamedTuple):
    """What is to be measured, on realizations along one axis."""

    observable: Observable
    model: Model
    n_up: int | None
    """The sector of the whole model, if the user chose one."""
    start: Start | None
    times: Times
    method: Method

    def inputs(self) -> tuple:
        return self.model, self.start, self.times, self.method.generator, self.method.request


class Reading(NamedTuple):
    """What boxes of one kind give. That is less ``beyond_windows``, and 0 for one not wanted."""

    box: Int[np.ndarray, " entry"]
    number: Int[np.ndarray, " entry"]
    values: Inexact[Array, "realization time entry"]
    worst: Worst


class _Batch(NamedTuple):
    """Boxes of realizations that share a program."""

    realization: Int[np.ndarray, " system"]
    box: Int[np.ndarray, " system"]
    run: Callable[[], Evolved]
    levels: int


def _sectors(task: Task, boxes: Boxes) -> Int[np.ndarray, "realization box"]:
    """The number of up spins that each box keeps, or -1 for all numbers."""
    start = task.start
    if (
        start is not None
        and start.definite
        and task.model.basis.conserving
        and not is_traced(start)
    ):
        return np.sum(np.asarray(start.z)[:, boxes.sites] > 0, -1)
    n_up = task.n_up if boxes.is_whole and task.n_up is not None else -1
    return np.full((*task.model.batch_shape, len(boxes.sites)), n_up)


def _batches(
    task: Task, boxes: Boxes, pieces: Model, group: Group, wanted: Bool[np.ndarray, "..."]
) -> Iterator[_Batch]:
    observable, start, method = task.observable, task.start, task.method
    method = method if pieces.basis.flips else method._replace(scheme=Exact())
    wanted = wanted & np.isin(np.arange(len(boxes.sites)), group.box)
    sectors = _sectors(task, boxes)
    flips = task.model.largest_flip()
    for n_up in np.unique(sectors[wanted]):
        realization, box = np.nonzero(wanted & (sectors == n_up))
        basis = pieces.sector(None if n_up < 0 else int(n_up))
        inherited = jax.tree.map(
            functools.partial(gather, index=realization), (method.request.l_max, flips)
        )
        systems = Systems(pieces[realization, box], *inherited)
        sites = realization[:, None], boxes.sites[box]
        amplitudes = None if start is None else gather(start.amplitudes, sites)
        tables = observable.tables(basis, group.places)
        probe = Probe(observable.on_piece, tables, basis.spins(), task.times, len(group.places))
        run = functools.partial(evolve, systems, amplitudes, basis, method, probe)
        yield _Batch(realization, box, run, basis.size)
        method = method._replace(request=method.request._replace(progress=False))


@numpy_or_compiled
def _by_entry(
    done: list[Evolved],
    systems: Int[Array, "realization entry"],
    place: Int[Array, " entry"],
    base: float,
) -> tuple[Inexact[Array, "realization time entry"], Worst]:
    """``systems`` counts through the batches that are ``done``, and is -1 where there is none."""
    xp = namespace(done[0].values)
    values, worst = jax.tree.map(lambda *parts: xp.concatenate(parts), *done)
    there = systems >= 0
    entries = xp.where(there[..., None], values[systems, :, place] - base, 0)
    return entries.swapaxes(1, 2), Worst(*(xp.where(there, x[systems], 0).max(-1) for x in worst))


def read(task: Task, wanted: Wanted) -> dict[Boxes, list[Reading]]:
    """Evolve the ``wanted`` boxes of each realization, and measure on them."""
    frozen = None if task.start is None else task.start.z
    work: list[tuple[Boxes, Group, list[_Batch]]] = []
    for boxes, chosen in wanted.items():
        pieces = task.model.pieces(boxes, frozen)
        for group in task.observable.groups(boxes):
            if batches := list(_batches(task, boxes, pieces, group, chosen)):
                work.append((boxes, group, batches))
    every = [batch for _, _, batches in work for batch in batches]
    cost = Cost(sum(80 * batch.levels**2 for batch in every))
    done = iter(side_by_side([batch.run for batch in every], task.inputs(), cost))

    base = task.observable.beyond_windows or 0.0
    readings: dict[Boxes, list[Reading]] = {boxes: [] for boxes in wanted}
    for boxes, group, batches in work:
        realization = np.concatenate([batch.realization for batch in batches])
        box = np.concatenate([batch.box for batch in batches])
        systems = np.full(wanted[boxes].shape, -1)
        systems[realization, box] = np.arange(len(box))
        found = _by_entry([next(done) for _ in batches], systems[:, group.box], group.place, base)
        readings[boxes].append(Reading(group.box, group.number, *found))
    return readings


def wanted_by(sums: list[Sum], count: int) -> Wanted:
    """The boxes that count in any of ``sums``, for each of ``count`` realizations."""
    wanted: Wanted = {}
    for terms in sums:
        for boxes, counts in terms.items():
            chosen = np.broadcast_to(counts != 0, (count, len(boxes.sites)))
            wanted[boxes] = wanted.get(boxes, False) | chosen
    return wanted


@numpy_or_compiled
def _add(total: Array, values: Array, number: Array, counts: Array) -> Array:
    weighted = values * counts[..., None, :].astype(total.real.dtype)
    return total + add_at(total.shape[-1], number, weighted)


def add_up(
    task: Task, readings: dict[Boxes, list[Reading]], terms: Sum
) -> Inexact[Array, "realization time number"]:
    shape = (*task.model.batch_shape, len(task.times.finite), len(task.observable.sites))
    total: AnyArray = np.full(
        shape, task.observable.beyond_windows or 0, np.finfo(task.model.dtype).dtype
    )
    for boxes, counts in terms.items():
        for reading in readings[boxes]:
            total = _add(total, reading.values, reading.number, counts[..., reading.box])
    return total
