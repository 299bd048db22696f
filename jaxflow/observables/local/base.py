"""``Observable``: the one declaration from which the function, the sweep and the error follow."""

import abc
import enum
import math
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Inexact, Int, PyTree

from jaxflow.geometry.covers import Cover, Family, Holders
from jaxflow.geometry.graph import Graph
from jaxflow.models.base import Model
from jaxflow.models.states import Start
from jaxflow.observables.local.solution import Solution
from jaxflow.schemes.base import Scheme
from jaxflow.spins.space import Space

Letters = tuple[str | None, list[list[int]] | None]
"""The letters of an operator and their rows of sites, as far as a sweep has fixed them."""
Bounds = tuple[float | Float[np.ndarray, " number"], float | Float[np.ndarray, " number"]]


class Need(enum.Enum):
    """What an observable needs of each cluster."""

    STATES = enum.auto()
    """The state at each time after a quench."""
    LEVELS = enum.auto()
    """All the levels and the rotation U, as at infinite temperature."""


class Group(NamedTuple):
    """Clusters that are measured alike, and where their values belong.

    For the entry k, the value ``row[k]`` of ``cluster[k]`` adds to the observable's ``number[k]``.
    """

    rows: Int[np.ndarray, "row member"]
    """The sites of each value that these clusters give, numbered within a cluster."""
    cluster: Int[np.ndarray, " entry"]
    row: Int[np.ndarray, " entry"]
    number: Int[np.ndarray, " entry"]

    @classmethod
    def of(cls, holders: Holders) -> "Group":
        """The group in which each cluster gives the numbers that it holds."""
        rows, row = np.unique(holders.places, axis=0, return_inverse=True)
        return cls(rows, holders.cluster, row.ravel(), holders.row)


class TablesWithWorkspace(eqx.Module):
    """The tables of an observable that needs more memory than a few copies of each state."""

    @abc.abstractmethod
    def bytes_per_state(self) -> int:
        """The memory that measuring one state takes."""


OBSERVABLES: dict[str, type["Observable"]] = {}
"""By the names that ``evolve``, ``--store`` and ``--observable`` take."""


class ClusterSum:
    """A list of numbers, each of which is a sum over the clusters that hold its sites.

    Args:
        sites: The sites of each number, along the last axis. The other axes shape the values.
    """

    name: ClassVar[str]
    beyond_clusters: ClassVar[float | None] = 0.0
    """The value of a number whose sites fit in no cluster, or None to refuse such a number."""

    def __init__(self, sites: Int[np.ndarray, "*shape member"]) -> None:
        self.shape = sites.shape[:-1]
        self.sites = sites.reshape(-1, sites.shape[-1])

    def groups(self, family: Family) -> list[Group]:
        """Which clusters give which numbers. By default each gives all whose sites it holds."""
        return [Group.of(family.holding(self.sites))]

    def unheld(self, cover: Cover) -> Int[np.ndarray, " number"]:
        """The numbers whose sites fit in no cluster of ``cover``."""
        return np.flatnonzero(~cover.fits(self.sites))


class Observable(ClusterSum, abc.ABC):
    """Numbers that are measured on the states of each cluster, in time or in eigenstates.

    A subclass sets ``name`` and writes ``on_cluster``. By default it has one number for each site.
    """

    axes: ClassVar[tuple[str, ...]] = ("site",)
    """The names of the axes after that of time, as a sweep stores them."""
    further_variables: ClassVar[tuple[str, ...]] = ()
    """What ``summaries`` gives besides the variable ``name``."""
    needs: ClassVar[Need] = Need.STATES
    has_infinite_time: ClassVar[bool] = True
    on_free_cluster: ClassVar[Any] = None
    """The function that gives the values for free fermions from a ``FreeSolution``, or None."""
    weights: Inexact[Array, "*batch number"] | None = None
    """If the user asked for one sum of the numbers, their weights. The sum is the real part."""

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            OBSERVABLES[cls.name] = cls

    @classmethod
    def standard(cls, model: Model, scheme: Scheme, operator: Letters = (None, None)) -> Self:
        """The observable that its name alone stands for, as in a sweep or in the command."""
        return cls(np.arange(model.n_sites)[:, None])

    @classmethod
    def on_sites(cls, sites: object, basis: Space) -> Self:
        """The observable that the user gives as (name, sites)."""
        raise ValueError(f"The {cls.name} covers every site; pass {cls.name!r} alone.")

    @property
    def key(self) -> tuple:
        """Observables with equal keys give the same values."""
        return type(self), self.sites.shape, self.sites.tobytes()

    @staticmethod
    @abc.abstractmethod
    def on_cluster(solution: Solution, tables: PyTree) -> Float[Array, "time row"]:
        """The values on one cluster of one realization. It is compiled."""

    def bounds(self, basis: Space) -> Bounds:
        """The least and the greatest value that each number can have. Sums are cut off there."""
        return -math.inf, math.inf

    def tables(self, basis: Space, rows: Int[np.ndarray, "row member"]) -> PyTree:
        """The NumPy arrays that ``on_cluster`` gets. By default they are the rows of sites."""
        return rows

    def watched_sites(self, graph: Graph) -> Int[np.ndarray, "number member"]:
        """For each number, the sites whose Z must be right if that number is to be."""
        return self.sites

    def shares(self, start: Start, basis: Space) -> Float[Array, "realization number"] | None:
        """The weights with which the numbers add up to a single one, if they do."""
        return None

    def cause(self, values: Float[np.ndarray, " unresolved"], size: int) -> str:
        """Why clusters of ``size`` sites do not resolve these values, for the warning."""
        return "the clusters miss longer processes and fall out of phase"

    def summaries(self, values: Float[np.ndarray, "..."], basis: Space) -> list[np.ndarray]:
        """What a sweep keeps of the values of the ``standard`` observable, variable by variable."""
        return [values]


def checked_pairs(sites: object, basis: Space) -> Int[np.ndarray, "*shape 2"]:
    """The user's pair of sites, or array of them."""
    pairs = np.asarray(sites)
    if pairs.shape[-1:] != (2,) or not pairs.size or pairs.dtype.kind not in "iu":
        raise ValueError(f"sites must be a pair (i, j) or an array of them, got {sites!r:.60}.")
    for site in pairs.min(), pairs.max():
        basis.check_sites(site)
    return pairs
