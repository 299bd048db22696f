"""``Quench``: the task of following observables in time, and the orders that show its error."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxflow.batches.arrays import gather, library, namespace, on_host, running_maximum
from jaxflow.dynamics import complaints
from jaxflow.dynamics.floor import beyond_the_front, floor_of
from jaxflow.dynamics.outside import cut_along_path
from jaxflow.dynamics.relative import errors_of_relative, has_relative
from jaxflow.dynamics.routes import evolve_systems, fitting_route
from jaxflow.flows.problem import Problem
from jaxflow.geometry.covers import Cover, Family
from jaxflow.models.base import Model
from jaxflow.models.drive import Drive
from jaxflow.models.states import Start
from jaxflow.observables.local.base import Need, Observable
from jaxflow.observables.local.times import Times
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.choice import box_within
from jaxflow.schemes.clusters import Clusters
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.windows import Windows
from jaxflow.sums.errors import EstimatingTask, Sums, sums_with_errors
from jaxflow.sums.pipeline import Comparison, lower_orders
from jaxflow.sums.probe import Amplitudes, Measured, Outline
from jaxflow.sums.steps import batches_of
from jaxflow.sums.task import Batch
from jaxflow.support.arguments import is_traced

_QUICK_EIGH = 1024
"""The largest sector that serves whole as the reference of an approximate flow."""
_REFERENCE_WINDOW = 9
"""The most sites in a window that serves as that reference otherwise."""
_REFERENCE_CLUSTER = 6


@dataclasses.dataclass(frozen=True)
class Quench(EstimatingTask):
    """Observables in time, from a product state or at infinite temperature."""

    per_realization: Start | None
    """The initial state of each realization, or None at infinite temperature."""
    points: Times
    extrapolates: ClassVar[bool] = True

    @classmethod
    def of(
        cls, problem: Problem, observables: Sequence[Observable], start: Start | None, times: Times
    ) -> "Quench":
        """The task, if the scheme can measure these observables at these times."""
        for observable in observables:
            if times.infinite is not None and not observable.has_infinite_time:
                raise ValueError(
                    f"times holds inf, but the {observable.name} has no value in the diagonal "
                    "ensemble; average it over some late times."
                )
            in_one_sector = observable.needs is Need.LEVELS and problem.basis.n_up is not None
            if in_one_sector and problem.scheme.has_clusters:
                raise ValueError(
                    f"With {type(problem.scheme).__name__} the {observable.name} covers all "
                    "sectors; leave out n_up."
                )
        checked = Times(problem.model.checked_times(times.finite), times.infinite)
        return cls(problem, observables, start, checked)

    @property
    def needs_flow(self) -> bool:
        return not self.problem.skips_flow

    def cut(self, family: Family) -> Model:
        """The spins outside each cluster stay as they start, or flip along with a drive."""
        model, start = self.problem.model, self.per_realization
        if isinstance(model, Drive) and self.problem.skips_flow and not family.is_whole:
            return cut_along_path(model, family, None if start is None else start.z)
        return model.cut(family, None if start is None else start.populations)

    def sectors(self, family: Family) -> Int[np.ndarray, "realization cluster"]:
        start, basis = self.per_realization, self.problem.basis
        if start is None or not start.definite or is_traced(start):
            return super().sectors(family)
        return basis.sector_number(basis.n_up_of(np.asarray(start.spins)[:, family.sites]))

    def _amplitudes(self, batch: Batch) -> Amplitudes:
        sites = batch.realization[:, None], batch.sites
        return (
            None if self.per_realization is None else gather(self.per_realization.amplitudes, sites)
        )

    def require_room(self) -> None:
        """Refuse now what ``solve`` would refuse, for realizations that lie along one axis."""
        largest = self.problem.cover.largest
        for batch in batches_of(self, largest, np.ones((1, len(largest.sites)), bool)):
            outline = Outline.of(batch.groups, batch.systems.basis, self.points)
            fitting_route(batch.systems, self._amplitudes(batch), outline, self.problem.skips_flow)

    def solve(self, batch: Batch) -> Measured:
        amplitudes, skips_flow = self._amplitudes(batch), self.problem.skips_flow
        return evolve_systems(batch.systems, amplitudes, batch.groups, self.points, skips_flow)

    def is_valid(self) -> Bool[ArrayLike, "#realization 1"]:
        start = self.per_realization
        if start is None or not start.definite or not is_traced(start):
            return super().is_valid()
        return self.problem.basis.contains(start.spins)[:, None]

    def shares(self, observable: Observable) -> Float[Array, "realization number"] | None:
        return (
            None
            if self.per_realization is None
            else observable.shares(self.per_realization, self.problem.basis)
        )

    def independent_error(self, cover: Cover) -> list[Array] | None:
        problem = self.problem
        if problem.scheme.is_whole(problem.basis) or not has_relative(problem.model):
            return None
        return errors_of_relative(self, cover)

    def propagate_error(self, error: Float[Array, "realization time number"]) -> Array:
        """The largest error so far. A difference passes through 0, but an error does not shrink."""
        times = self.points
        error = library(error, times).asarray(error)
        xp = namespace(error)
        order = xp.argsort(xp.abs(times.finite))
        late = False if times.infinite is None else times.infinite[:, None]
        running = running_maximum(xp.where(late, 0, error)[:, order], 1)
        return xp.where(late, error, running[:, xp.argsort(order)])

    def floor(
        self,
        observable: Observable,
        energy: Float[Array, " realization"],
        error: Float[Array, "realization time number"],
    ) -> Float[Array, "realization time number"]:
        problem = self.problem
        floor = floor_of(observable, problem, energy, self.points)
        # Where particles are conserved, the free relative shows how far a wall has spread.
        is_witnessed = problem.basis.conserving and has_relative(problem.model)
        on_every_site = np.array_equal(observable.sites, np.arange(problem.model.n_sites)[:, None])
        if (
            self.per_realization is None
            or problem.cover.is_whole
            or is_witnessed
            or not on_every_site
        ):
            return floor
        return floor + beyond_the_front(problem.cover, self.per_realization.z, error)

    def drops_nothing(self) -> bool:
        """Whether the scheme is exact here, as even the closed Toda flow of an open XX chain is."""
        problem = self.problem
        if problem.scheme.is_exact(problem.basis):
            return True
        regime = None if problem.generator.local else problem.model.regime()
        return regime is not None and regime.free and problem.scheme.inner.is_exact_if_free

    def _exact_reference(self) -> Scheme | None:
        """A scheme that needs no flow, if there is one for this model."""
        basis = self.problem.basis
        if basis.largest_sector().size <= _QUICK_EIGH:
            return Exact()
        if not self.problem.model.can_be_cut or (
            self.per_realization is None and basis.n_up is not None
        ):
            return None
        if not basis.lattice.has_axes:
            return Clusters(_REFERENCE_CLUSTER)
        return Windows(box_within(basis.lattice.shape, _REFERENCE_WINDOW))

    def comparisons(self, costly: bool) -> list[Comparison]:
        """What the values are compared with. A further flow is among them only if ``costly``."""
        problem = self.problem
        found = lower_orders(problem)
        if problem.scheme.inner.is_dense or self.drops_nothing():
            return found
        if (reference := self._exact_reference()) is not None:
            below = reference.lower_orders(problem.model) or [reference]
            references = [reference, below[0]]
        else:
            references = [problem.scheme.reference(problem.basis)] * costly
        return found + [Comparison(problem.with_scheme(scheme)) for scheme in references]

    def sums(self, comparisons: list[Comparison], keep_orders: bool) -> Sums:
        """The values, errors and orders of the observables, with a warning where growth ended."""
        # The state decides which clusters share a batch, so NumPy sorts them.
        with on_host(self.inputs(), self.problem.skips_flow):
            sums = sums_with_errors(self, comparisons, keep_orders)
        complaints.warn_of_growth(self.problem, sums.unfinished)
        return sums
