"""``Task``: the steps of the pipeline in which flows, dynamics and eigenstates differ."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from jaxtyping import Bool, Int, PyTree

from jaxflow.flows.problem import Problem, Systems
from jaxflow.geometry.covers import Cover, Family, counted_clusters
from jaxflow.models.base import Model
from jaxflow.observables.local.base import ClusterSum, Group
from jaxflow.spins.space import Space
from jaxflow.sums.probe import Measured

S = TypeVar("S", bound=ClusterSum)
Wanted = dict[Family, Bool[np.ndarray, "#realization cluster"]]
"""Which clusters are to be solved."""


class Batch(NamedTuple):
    """Clusters of realizations that one program solves and measures."""

    family: Family
    realization: Int[np.ndarray, " system"]
    cluster: Int[np.ndarray, " system"]
    systems: Systems
    groups: list[tuple[Any, Group]]
    """The observables of the task that each of these clusters measures."""

    @property
    def sites(self) -> Int[np.ndarray, "system place"]:
        return self.family.sites[self.cluster]


@dataclasses.dataclass(frozen=True)
class Task(abc.ABC, Generic[S]):
    """Observables that are to be measured on the clusters of a problem."""

    problem: Problem
    observables: Sequence[S]
    per_realization: PyTree
    """What else each realization has of its own, such as its initial state."""
    points: PyTree
    """What all the realizations are measured at: times, values of l, or labels of eigenstates."""

    @property
    def n_points(self) -> int:
        """The number of those times, values of l or labels."""
        return len(self.points)

    @abc.abstractmethod
    def solve(self, batch: Batch) -> Measured:
        """Solve the systems of ``batch``, and measure its observables on each."""

    def wanted(self, covers: Sequence[Cover]) -> Wanted:
        """The clusters to solve. By default they are those that count in any of ``covers``."""
        return {family: np.atleast_2d(x) for family, x in counted_clusters(covers).items()}

    def cut(self, family: Family) -> Model:
        """The small model of each cluster. By default the spins outside are left out."""
        return self.problem.model.cut(family)

    def sectors(self, family: Family) -> Int[np.ndarray, "realization cluster"]:
        """The ``sector_number`` of the one sector that each cluster keeps, or -1 for all."""
        n_up = self.problem.basis.n_up if family.is_whole else None
        shape = *self.problem.model.batch_shape, len(family.sites)
        return np.full(shape, -1 if n_up is None else n_up)

    def sectors_solved(self, basis: Space) -> Sequence[Space]:
        """The sectors that ``solve`` needs of a cluster that is given in ``basis``."""
        return basis.sectors()

    def bytes_to_solve(self, batch: Batch) -> int:
        """About the memory that one system of ``batch`` takes."""
        return 80 * batch.systems.basis.size**2

    def least_maxima(self) -> PyTree:
        """The ``maxima`` of each realization before any cluster is solved."""
        model = self.problem.model
        return np.zeros(model.batch_shape, np.finfo(model.dtype).dtype)

    def inputs(self) -> PyTree:
        """Everything that ``jit`` or ``grad`` may hide."""
        problem = self.problem
        return problem.model, problem.generator, problem.request, self.per_realization, self.points

    def with_problem(self, problem: Problem, per_realization: PyTree) -> Self:
        return dataclasses.replace(self, problem=problem, per_realization=per_realization)
