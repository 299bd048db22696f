"""A second witness of the error: the model's free relative, which can be solved whole.

Orders that agree prove nothing if all of them are blind, as they are on the far side of a domain
wall or in a periodic potential. The free relative keeps the fields and the hoppings of a model and
drops the rest, so one particle solves it. It is solved by the scheme's cover, and again on patches
of a hundred sites or more. The difference is the true error of a close relative.
"""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int, PyTree

from jaxflow.batches.arrays import add_at, constant, gather, library, numpy_or_compiled
from jaxflow.batches.planner import Cost, over_batch
from jaxflow.generators import Wegner
from jaxflow.geometry.covers import Cover
from jaxflow.geometry.patches import patches_of
from jaxflow.models.base import Model
from jaxflow.models.states import Start
from jaxflow.models.static import StaticModel
from jaxflow.observables.local.base import Need, Observable
from jaxflow.observables.local.magnetizations import Autocorrelation, Magnetization
from jaxflow.observables.local.solution import FreeSolution
from jaxflow.observables.local.times import Times
from jaxflow.sums.probe import Measured, Values
from jaxflow.sums.steps import measure_clusters, totals_by
from jaxflow.sums.task import Batch, Task
from jaxflow.support.arguments import is_traced

_PATCH = 128
"""The sites in a patch, unless the initial state needs larger ones."""
_LARGEST_PATCH = 2048


def has_relative(model: Model) -> bool:
    """Whether the model has any hopping, without which nothing moves in its free relative."""
    return any(step.has_hopping() for step, _ in model.steps)


def _one_particle(models: StaticModel) -> Inexact[Array, "system site site"]:
    """The Hamiltonian of one particle."""
    site, energies, row, column, hoppings = models.one_particle()
    xp, n = library(models), models.n_sites
    values = xp.concatenate([energies / 2, hoppings], -1)
    half = add_at(n * n, np.concatenate([site * (n + 1), row * n + column]), values)
    half = half.reshape(-1, n, n)
    return half + half.conj().swapaxes(1, 2)


def _of_one(
    shared: tuple[tuple[Callable, ...], list[Array], Times, Callable], item: PyTree
) -> Values:
    functions, rows, times, eigensystem_of_steps = shared
    matrices, z = item
    levels = eigensystem_of_steps([jnp.nan_to_num(matrix) for matrix in matrices])

    def at(times: Times) -> Values:
        solution = FreeSolution(levels, times, z)
        return [function(solution, sites) for function, sites in zip(functions, rows, strict=True)]

    return times.in_blocks(at)


@dataclasses.dataclass(frozen=True)
class _Relative(Task[Observable]):
    """A quench of the free relative, with the state and the times of the model's own."""

    per_realization: Start | None
    points: Times

    def solve(self, batch: Batch) -> Measured:
        models, size = batch.systems.models, batch.family.size
        matrices = [_one_particle(x) * t[:, None, None] for x, t in models.steps]
        sites = batch.realization[:, None], batch.sites
        z = None if self.per_realization is None else gather(self.per_realization.z, sites)
        functions = tuple(observable.on_free_cluster for observable, _ in batch.groups)
        rows = [group.rows for _, group in batch.groups]
        times = (
            self.points
            if is_traced(matrices, z, self.points)
            else self.points.filled_up(cheap=True)
        )
        shared = functions, rows, times, models.eigensystem_of_steps
        count, n_values = len(batch.cluster), sum(map(len, rows))
        kept = 8 * len(times.finite) * n_values
        cost = Cost(48 * size * times.at_once * (size + n_values) + kept, kept)
        found = over_batch(
            _of_one, shared, (matrices, z), (count,), cost, max_count=batch.systems.max_count
        )
        found = [values[:, : self.n_points] for values in found]
        return Measured(found, np.zeros(count, np.int32), np.zeros(count, np.float32))  # type: ignore[arg-type]


def _patches(model: Model, start: Start | None) -> Cover:
    """Patches so large that none is fully polarized, since nothing would move in it."""
    graph, size = model.graph(), _PATCH
    if start is not None and not is_traced(start):
        z = np.asarray(start.z)
        z = z[np.ptp(z, -1) > 0]
        while size < _LARGEST_PATCH:
            if np.all(np.ptp(z[:, patches_of(graph, size).largest.sites], -1)):
                break
            size *= 2
    return patches_of(graph, size)


@numpy_or_compiled
def _through_sites(
    change: Float[Array, "realization time site"],
    z: Float[Array, "realization site"],
    rows: Int[Array, "number member"],
) -> Float[Array, "realization time number"]:
    """How a product of Z over each row changes, if the spins lose that much of their memory."""
    signs = 1 - 2 * (z < 0).astype(change.dtype)
    return (change * signs[:, None])[..., rows].mean(-1) * signs[:, rows].prod(-1)[:, None]


def errors_of_relative(task: Task, cover: Cover) -> list[Inexact[Array, "realization time number"]]:
    """For each observable of a quench, what ``cover`` misses of it in the free relative.

    An observable without a free form takes what is missed of Z on the sites that it watches.
    """
    model, start, times = constant((task.problem.model, task.per_realization, task.points))
    stand_ins: list[Observable] = []
    watched: list[tuple[np.ndarray, np.ndarray] | None] = []
    for observable in task.observables:
        if observable.on_free_cluster is None:
            rows = observable.watched_sites(model.graph())
            sites, places = np.unique(rows, return_inverse=True)
            kind = Magnetization if observable.needs is Need.STATES else Autocorrelation
            stand_ins.append(kind(sites[:, None]))
            watched.append((sites, places.reshape(rows.shape)))
        else:
            stand_ins.append(observable)
            watched.append(None)

    problem = task.problem.with_realizations(model, None, Wegner())._replace(basis=model.basis)
    relative = _Relative(problem, stand_ins, start, times)
    patches = _patches(model, start)
    whole, by_cover = (
        totals_by(relative, measure_clusters(relative, relative.wanted([x])), x)
        for x in (patches, cover)
    )
    missed = []
    for exact, summed, through in zip(whole, by_cover, watched, strict=True):
        change = exact - summed
        if through is not None:
            sites, rows = through
            z = np.ones((len(change), len(sites))) if start is None else start.z[:, sites]
            change = _through_sites(change, z, rows)
        missed.append(change)
    return missed
