"""The task of ``energy_shifts``: each cluster flows the sectors that its rows need."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.batches.arrays import AnyArray, constant, library, namespace, numpy_or_compiled, plain
from jaxflow.flows.problem import Systems
from jaxflow.geometry.covers import Family, Holders, Rows
from jaxflow.models.base import Model
from jaxflow.models.static import check_static
from jaxflow.observables.local.base import ClusterSum, Group
from jaxflow.schemes.dense import diagonal_of
from jaxflow.schemes.equations import State
from jaxflow.solver.driver import solve
from jaxflow.spins.space import Space
from jaxflow.sums.probe import Measured
from jaxflow.sums.task import Batch, Task
from jaxflow.support.matrices import squared

LEAST_WEIGHT = 2 / 3
"""A level with less of its weight on its label is in a collision."""


class Shifts(ClusterSum):
    """The mixed difference of the levels, for each row of sites. A short row is filled with -1."""

    name = "energy shift"

    @functools.cached_property
    def lengths(self) -> Int[np.ndarray, " number"]:
        return np.sum(self.sites >= 0, -1)

    def groups(self, family: Family) -> list[Group]:
        """Rows of different lengths need different sectors, and so form different groups."""
        holders = family.holding(self.sites)
        lengths = self.lengths[holders.row]
        chosen = [lengths == length for length in np.unique(lengths)]
        return [Group.of(Holders(*(x[entries] for x in holders))) for entries in chosen]


class _Differences(NamedTuple):
    """The levels of a cluster that its rows need, and how they enter."""

    sectors: list[Space]
    positions: list[Int[AnyArray, " _level"]]
    """The positions of the levels in each of the sectors."""
    signs: Float[np.ndarray, "level row"]
    """The levels are listed sector after sector."""
    of_field: Float[np.ndarray, " row"]
    """What a uniform field of 1 adds to each row."""


@functools.lru_cache(maxsize=64)
def _differences(basis: Space, rows: tuple[tuple[int, ...], ...]) -> _Differences:
    signs: dict[tuple[int, ...], np.ndarray] = {}
    for number, row in enumerate(rows):
        if np.any(np.bincount(row, minlength=basis.n_sites) >= basis.states):
            continue  # it belongs to another cluster, whose sites have more states
        for count in range(len(row) + 1):
            for raised in itertools.combinations(row, count):
                digits = tuple(raised.count(site) for site in range(basis.n_sites))
                signs.setdefault(digits, np.zeros(len(rows)))[number] += (-1) ** (len(row) - count)
    labels, table = basis.spins_of(np.array(list(signs))), np.array(list(signs.values()))
    numbers = basis.sector_number(basis.n_up_of(labels))
    sectors = {number: basis.numbered_sector(number) for number in np.unique(numbers).tolist()}
    positions = [sector.position(labels[numbers == number]) for number, sector in sectors.items()]
    in_order = table[np.argsort(numbers, kind="stable")]
    return _Differences(list(sectors.values()), positions, in_order, labels.sum(-1) @ table)


def _levels_and_weights(state: State) -> tuple[Array, Array]:
    """The levels of one sector, and the weight of each eigenstate on its label."""
    H, U = state
    weights = squared(namespace(U).diagonal(constant(U), 0, -2, -1))
    return diagonal_of(H.blocks)[..., 0, :], weights[..., 0, :]


@numpy_or_compiled
def _measured(
    ends: list[tuple[tuple[Array, Array], Array]],
    field: Float[Array, " system"],
    wanted: _Differences,
) -> tuple[Array, Array, Array, Array]:
    """The shifts, their collisions, the worst status and the largest level of each system."""
    xp, real = namespace(field), field.dtype
    pairs = zip(ends, wanted.positions, strict=True)
    picked = [(levels[:, at], weights[:, at]) for ((levels, weights), _), at in pairs]
    levels, weights = (xp.concatenate(parts, -1) for parts in zip(*picked, strict=True))
    shifts = levels @ wanted.signs.astype(real) + field[:, None] * wanted.of_field.astype(real)
    collisions = (weights < LEAST_WEIGHT).astype(real) @ abs(wanted.signs).astype(real)
    largest = [abs(constant(levels)).max(-1) for (levels, _), _ in ends]
    status = functools.reduce(xp.maximum, [status for _, status in ends])
    return shifts[:, None], collisions[:, None], status, functools.reduce(xp.maximum, largest)


def _flowed(systems: Systems, sector: Space) -> tuple[tuple[Array, Array], Int[Array, " system"]]:
    job = dataclasses.replace(systems, basis=sector).job()
    end = plain(solve(job._replace(unitary=True, keep=_levels_and_weights), systems.request))
    return end.state, end.status


@dataclasses.dataclass(frozen=True)
class ShiftTask(Task[Shifts]):
    """The task whose ``least_errors`` count collisions, and whose ``maxima`` are the top level."""

    @property
    def n_points(self) -> int:
        return 1

    def cut(self, family: Family) -> Model:
        return check_static(self.problem.model).cut_in_vacuum(family)

    def sectors_solved(self, basis: Space) -> Sequence[Space]:
        return sectors_up_to(basis, int(self.observables[0].lengths.max()))

    def bytes_to_solve(self, batch: Batch) -> int:
        return sum(160 * sector.size**2 for sector in self.sectors_solved(batch.systems.basis))

    def solve(self, batch: Batch) -> Measured:
        groups = [_without_filling(group.rows) for _, group in batch.groups]
        wanted = _differences(batch.systems.basis, sum(groups, ()))
        # Without the common frequency, the levels keep the digits that their differences need.
        models, field = batch.systems.models.without_uniform_field()
        systems = dataclasses.replace(batch.systems, models=models)
        ends = [_flowed(systems, sector) for sector in wanted.sectors]
        shifts, collisions, status, largest = _measured(ends, field, wanted._replace(sectors=[]))
        stops = list(itertools.accumulate(map(len, groups)))[:-1]
        values, least_errors = (library(x).split(x, stops, -1) for x in (shifts, collisions))
        return Measured(list(values), status, largest, list(least_errors))


def _without_filling(rows: Rows) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(site for site in row if site >= 0) for row in rows.tolist())


def sectors_up_to(basis: Space, excitations: int) -> list[Space]:
    """The sectors that hold the configurations with up to so many ``excitations``."""
    raised = np.arange(min(excitations, basis.largest_n_up) + 1)
    n_up: AnyArray = raised if basis.qudits else basis.n_sites - raised
    return [basis.numbered_sector(x) for x in np.unique(basis.sector_number(n_up)).tolist()]
