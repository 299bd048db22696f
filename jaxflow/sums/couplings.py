"""The flow by ``Windows`` or ``Clusters``: each cluster flows, and their couplings are added."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.batches.arrays import AnyArray, add_at, library, plain
from jaxflow.batches.planner import Cost
from jaxflow.flows.model_flow import model_job
from jaxflow.flows.problem import Problem
from jaxflow.geometry.covers import Cover, Family
from jaxflow.geometry.lattice import Sites
from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.hamiltonians.sparse import WindowHamiltonian
from jaxflow.models.base import first_realization
from jaxflow.observables.local.base import ClusterSum, Group
from jaxflow.schemes.windows import Windows
from jaxflow.solver.driver import solve
from jaxflow.solver.evaluations import UNCOUNTED
from jaxflow.solver.integrate import Outcome, Points
from jaxflow.spins import polynomials
from jaxflow.spins.basis import size_of_vector
from jaxflow.spins.catalogue import Catalogue
from jaxflow.sums import changes
from jaxflow.sums.pipeline import Totals, lower_orders, sum_over_clusters
from jaxflow.sums.probe import Measured
from jaxflow.sums.task import Batch, Task, Wanted
from jaxflow.support.machine import by_parts, require_memory

_BYTES_PER_TERM = 200
"""The memory that listing one product of one cluster takes."""


class Couplings(ClusterSum):
    """Every product of Z within a cluster of ``families``, and after those the ``bare`` ones.

    For sites with up to so many ``states``, the products are those of ``spins/polynomials.py``.
    """

    def __init__(self, families: tuple[Family, ...], bare: tuple[Sites, ...], states: int) -> None:
        index: dict[Sites, int] = {}
        self._groups = {}
        for family in families:
            clusters = family.sites.tolist()
            products = (x for sites in clusters for x in polynomials.products_on(sites, states))
            number = np.array([index.setdefault(x, len(index)) for x in products])
            rows = Catalogue(polynomials.products_on(range(family.size), states), []).padded.T
            cluster, row = np.divmod(np.arange(len(number)), len(rows))
            self._groups[family] = Group(rows, cluster, row, number)
        self.bare = np.array([index.setdefault(x, len(index)) for x in bare], int)
        self.catalogue = Catalogue(list(index), [])
        super().__init__(self.catalogue.padded.T)

    def groups(self, family: Family) -> list[Group]:
        return [self._groups[family]]


_listed_couplings = functools.lru_cache(maxsize=8)(Couplings)


class _Residual(ClusterSum):
    """The one number to which each cluster gives the I2_off that its flow has left."""

    def groups(self, family: Family) -> list[Group]:
        cluster = np.arange(len(family.sites))
        return [Group(self.sites, cluster, 0 * cluster, 0 * cluster)]


class _Maxima(NamedTuple):
    """The figures of a flow of which a realization keeps the largest among its clusters."""

    l: Float[AnyArray, "system point"]
    i2_off: Float[AnyArray, "system point"]
    """The I2_off that is left, in the largest clusters only."""
    evaluations: Int[AnyArray, "system point"]
    steps: Int[AnyArray, " system"]


def _diagonal_of(H: Hamiltonian) -> tuple[Array, Array]:
    return H.energies, H.i2_off


@dataclasses.dataclass(frozen=True)
class _Flow(Task[ClusterSum]):
    """``points`` is ``save_at``. The end of the flow comes after those points."""

    families: tuple[Family, ...]

    @property
    def n_points(self) -> int:
        return 1 if self.points is None else len(self.points) + 1

    def wanted(self, covers: Sequence[Cover]) -> Wanted:
        return {family: np.ones((1, len(family.sites)), bool) for family in self.families}

    def sectors(self, family: Family) -> Int[np.ndarray, "realization cluster"]:
        """A coupling needs all sectors, also of a cluster that is the whole system."""
        return np.full((*self.problem.model.batch_shape, len(family.sites)), -1)

    def bytes_to_solve(self, batch: Batch) -> int:
        return batch.systems.job().cost(self.problem.request).work

    def least_maxima(self) -> _Maxima:
        model = self.problem.model
        unknown = np.full((*model.batch_shape, self.n_points), UNCOUNTED, np.int32)
        real = unknown.astype(np.finfo(model.dtype).dtype)
        return _Maxima(real, real, unknown, unknown[:, 0])

    def solve(self, batch: Batch) -> Measured:
        systems, job = batch.systems, batch.systems.job()
        footprint = job.footprint._replace(result=systems.basis.size)
        request = systems.request._replace(save_at=self.points)
        end = plain(solve(job._replace(keep=_diagonal_of, footprint=footprint), request))
        points = jax.tree.map(lambda x: x[:, None], Points(end.l, end.state, end.evaluations))
        xp = library(end)
        if end.saved is not None:
            points = jax.tree.map(lambda *parts: xp.concatenate(parts, 1), end.saved, points)
        energies, i2_off = points.state
        is_largest = batch.family == self.families[0]
        maxima = _Maxima(points.l, is_largest * i2_off, points.evaluations, end.steps)
        most = max(self.problem.basis.states)
        couplings = polynomials.to_coefficients(energies, systems.basis.states, most)
        return Measured([couplings, i2_off[..., None]], end.status, maxima)

    def outcome(self, found: Totals) -> Outcome:
        """H(l) at the end and at the saved points. Terms that fit in no cluster stay bare."""
        model, scheme, listed = self.problem.model, self.problem.scheme, self.observables[0]
        assert isinstance(listed, Couplings)
        (summed, residual), maxima = found.sums[0], found.findings.maxima
        xp = library(self.inputs(), summed)
        bare = xp.asarray(model.remainder(found.cover).coefficients, summed.dtype)
        coefficients = summed + add_at(len(listed.sites), listed.bare, bare)[:, None]
        if isinstance(scheme, Windows):
            boxes = scheme.boxes(model.basis)
            couplings, states = found.findings.contributions[0], max(model.basis.states)
            change = changes.of_windows(boxes, couplings, states, like=summed)
        else:
            change = changes.on_sites(model.n_sites, listed.sites, summed - found.sums[-1][0])
        residual = xp.maximum(residual[..., 0], maxima.i2_off)
        amplitudes, basis = coefficients[..., :0], self.problem.basis
        H = WindowHamiltonian(basis, coefficients, amplitudes, listed.catalogue, change, residual)

        def at(rows: int | slice) -> Points:
            return jax.tree.map(lambda x: x[:, rows], Points(maxima.l, H, maxima.evaluations))

        end, saved = at(-1), None if self.points is None else at(slice(-1))
        return Outcome(
            end.state, end.l, found.findings.status, maxima.steps, end.evaluations, saved
        )


def cost_of_flow(problem: Problem) -> Cost:
    """The memory of one realization's flow: of all its clusters at once, and of its result.

    It refuses a flow that cannot fit, before anything is listed.
    """
    model, generator, scheme, basis, request, *_ = problem
    if not scheme.has_clusters:
        job = model_job(model, generator, scheme.inner, basis)
        job.require_room(request)
        return job.cost(request)
    largest, count = problem.cover.largest, math.prod(model.batch_shape)
    cluster = first_realization(model).cut(largest)
    job = model_job(cluster, generator, scheme.inner, cluster.basis)
    each, terms = job.cost(request).work, len(largest.sites) * max(basis.states) ** largest.size
    in_one = f"That is in one {scheme.noun}."
    remedy = cluster.basis.fewer_sites(scheme.inner.memory_growth, in_one)
    require_memory(each, f"One {scheme.noun} of {scheme}", remedy)

    kept = 8 * terms * (1 if request.save_at is None else len(request.save_at) + 1)
    remedy = cluster.basis.fewer_sites(size_of_vector, in_one)
    things = "the realizations" if request.save_at is None else "the realizations or save_at"
    require_memory(
        terms * _BYTES_PER_TERM + 8 * kept * count,
        f"{scheme} on {basis.n_sites} sites",
        by_parts(terms * (_BYTES_PER_TERM + 64), 8 * kept * count, things, remedy),
    )
    return Cost(len(largest.sites) * each, kept)


def flow_by_clusters(problem: Problem) -> Outcome:
    """The flows of all the clusters of ``problem``, added up to the diagonal of the whole model."""
    kept = cost_of_flow(problem).kept
    # The change is what the last size adds: to each window, or to the whole sum.
    if isinstance(problem.scheme, Windows):
        below = []
        smaller = [x for x, _, _ in changes.inner_windows(problem.scheme.boxes(problem.basis))]
    else:
        below, smaller = lower_orders(problem)[:1], []
    covers = [problem.cover, *(other.problem.cover for other in below)]
    families = tuple(dict.fromkeys([*(x for cover in covers for x in cover.counts), *smaller]))
    bare = problem.model.remainder(problem.cover).products
    couplings = _listed_couplings(families, bare, max(problem.basis.states))
    sums = [couplings, _Residual(np.zeros((1, 1), int))]
    task = _Flow(problem, sums, None, problem.request.save_at, families)
    return sum_over_clusters(task, below, _Flow.outcome, Cost(8 * kept, kept))
