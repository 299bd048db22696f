"""``Task``: the steps of the pipeline in which the dynamics and the eigenstates differ."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxflow.flows.problem import Problem, Systems
from jaxflow.geometry.covers import Cover, Family
from jaxflow.models.base import Model
from jaxflow.observables.local.base import Group, Observable
from jaxflow.sums.probe import Measured


class Batch(NamedTuple):
    """Clusters of realizations that one program solves and measures."""

    family: Family
    realization: Int[np.ndarray, " system"]
    cluster: Int[np.ndarray, " system"]
    systems: Systems
    groups: list[tuple[Observable, Group]]
    """What each of them measures."""

    @property
    def sites(self) -> Int[np.ndarray, "system place"]:
        return self.family.sites[self.cluster]


@dataclasses.dataclass(frozen=True)
class Task(abc.ABC):
    """Observables that are to be measured on the clusters of a problem."""

    problem: Problem
    observables: Sequence[Observable]
    each: PyTree
    """What else each realization has of its own, such as its initial state."""
    rows: PyTree
    """What all the realizations are measured at: the times, or the labels of the eigenstates."""

    extrapolates: ClassVar[bool] = False
    """Whether levels that converge fast may lower the error. Rare resonances forbid that."""

    @property
    @abc.abstractmethod
    def n_rows(self) -> int:
        """The number of times or labels."""

    @abc.abstractmethod
    def solve(self, batch: Batch) -> Measured:
        """Solve the systems of ``batch``, and measure its observables on each."""

    def is_valid(self) -> Bool[ArrayLike, "#realization #row"]:
        """What could not be refused under ``jit``: whether each value has a valid input."""
        return np.ones((1, 1), bool)

    def cut(self, family: Family) -> Model:
        """The small model of each cluster. By default the spins outside are left out."""
        return self.problem.model.cut(family)

    def sectors(self, family: Family) -> Int[np.ndarray, "realization cluster"]:
        """The number of up spins that each cluster keeps, or -1 for all numbers."""
        n_up = self.problem.basis.n_up if family.is_whole else None
        shape = *self.problem.model.batch_shape, len(family.sites)
        return np.full(shape, -1 if n_up is None else n_up)

    def shares(self, observable: Observable) -> Float[Array, "realization number"] | None:
        """The weights with which the numbers of ``observable`` add up to one, if they do."""
        return None

    def witness(self, cover: Cover) -> list[Array] | None:
        """For each observable, what ``cover`` misses by a second witness, if there is one."""
        return None

    def carried_on(self, error: Float[Array, "realization row number"]) -> Array:
        """The error of each row, raised by what the other rows say of it."""
        return error

    def floor(
        self,
        observable: Observable,
        energy: Float[Array, " realization"],
        error: Float[Array, "realization row number"],
    ) -> Float[Array, "realization row number"]:
        """The error that no comparison shows. ``error`` is what they show of each number."""
        return 0 * error

    def inputs(self) -> PyTree:
        """Everything that ``jit`` or ``grad`` may hide."""
        problem = self.problem
        return problem.model, problem.generator, problem.request, self.each, self.rows

    def with_problem(self, problem: Problem, each: PyTree) -> Self:
        return dataclasses.replace(self, problem=problem, each=each)
