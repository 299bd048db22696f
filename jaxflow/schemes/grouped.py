"""A scheme whose clusters are made of whole groups of sites."""

import functools
from collections.abc import Sequence

import equinox as eqx
import numpy as np

from jaxflow.generators import Generator
from jaxflow.geometry.covers import Cover
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.groups import Grouping, grouped_cover
from jaxflow.models.base import Model
from jaxflow.models.products import CutModel
from jaxflow.schemes.base import Direct, Scheme
from jaxflow.spins.catalogue import Catalogue
from jaxflow.spins.space import Space


@functools.lru_cache(maxsize=8)
def _outline(grouping: Grouping, graph: Graph) -> Model:
    """A model with one spin for each group, and a term on each bond of their ``graph``."""
    space = Space(graph.n_sites, lattice=grouping.lattice_of_groups, flips=())
    catalogue = Catalogue([(), *graph.bonds], [])
    return CutModel(space, catalogue, np.ones(len(catalogue.products)), np.ones(0))  # type: ignore[arg-type]


class Grouped(Scheme):
    """``scheme``, applied to the groups of a model as if they were its sites.

    Its clusters list their sites group after group, and even the whole system is cut out so.
    """

    scheme: Scheme = eqx.field(static=True)
    grouping: Grouping = eqx.field(static=True)
    graph: Graph = eqx.field(static=True)
    """Two groups are neighbours if a term acts on both."""

    def __str__(self) -> str:
        return str(self.scheme)

    @property
    def _outline(self) -> Model:
        return _outline(self.grouping, self.graph)

    @property
    def inner(self) -> Direct:
        return self.scheme.inner

    def _with(self, scheme: Scheme) -> "Grouped":
        return Grouped(scheme, self.grouping, self.graph)

    def cover(self, model: Model) -> Cover:
        return grouped_cover(self.scheme.cover(self._outline), self.grouping)

    def is_whole(self, basis: Space) -> bool:
        return self.scheme.is_whole(self._outline.basis)

    def lower_orders(self, model: Model) -> list[Scheme]:
        return [self._with(smaller) for smaller in self.scheme.lower_orders(self._outline)]

    def larger(self, model: Model, holding: Sequence[int] = ()) -> str:
        groups = np.unique(self.grouping.groups_of(np.array(holding, int)))
        return self.scheme.larger(self._outline, groups.tolist())

    def reference(self, basis: Space) -> Scheme:
        return self._with(self.scheme.reference(self._outline.basis))

    def check(self, model: Model, generator: Generator, basis: Space) -> None:
        """Nothing is checked, since the caller says what becomes of terms that do not fit."""
