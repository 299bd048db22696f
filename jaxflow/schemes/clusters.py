"""Large systems on any graph, by the linked-cluster expansion."""

import math
from collections.abc import Sequence

import equinox as eqx
import numpy as np

from jaxflow.generators import Generator
from jaxflow.geometry.boxes import whole_system
from jaxflow.geometry.connected import linked_cover
from jaxflow.geometry.covers import Cover
from jaxflow.geometry.nests import Nest
from jaxflow.models.base import Model, Regime
from jaxflow.schemes.base import Direct, Scheme
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.trust import Trust, resolved_distance
from jaxflow.spins.space import Space
from jaxflow.support.arguments import integer, unchecked


class Clusters(Scheme):
    """Solve every connected set of at most ``size`` sites exactly. The cost is linear in N.

    Two sites are neighbours if a term of the model acts on both, so the numbers of the sites do not
    matter. A set C that b sites touch from outside counts (-1)^m binomial(b - 1, m) times, with
    m = size - |C|. This is the numerical linked-cluster expansion, and on a chain it equals
    ``Windows(size)``. Where sites have many neighbours, ``Windows`` is far cheaper.

    Args:
        size: The most sites in one cluster.

    Examples:
        >>> tree = jf.Graph([(0, 1), (0, 2), (0, 3), (1, 4), (2, 5)])
        >>> model = jf.random_heisenberg_lattice(0, tree, disorder=12.0)
        >>> result = jf.flow(model, scheme=jf.Clusters(4))
        >>> print(result.converged, f"{result.coupling((0, 1)):.2f}")
        True 0.24
    """

    size: int = eqx.field(static=True)

    def __init__(self, size: int) -> None:
        self.size = integer("size", size, 2)

    def __str__(self) -> str:
        return f"Clusters({self.size})"

    @property
    def inner(self) -> Direct:
        return Exact()

    def is_whole(self, basis: Space) -> bool:
        return self.size >= basis.n_sites

    def cover(self, model: Model) -> Cover:
        if self.is_whole(model.basis):
            return whole_system(model.basis.lattice)
        return linked_cover(model.graph(), self.size)

    def lower_orders(self, model: Model) -> list[Scheme]:
        if self.is_whole(model.basis):
            return []
        # An order may have single sites, which the constructor refuses.
        return [unchecked(Clusters, size=max(self.size - less, 1)) for less in (1, 2)]

    def larger(self, model: Model, holding: Sequence[int] = ()) -> str:
        size = self.size + 2
        if len(holding):
            span = model.graph().diameter(tuple(holding)) + 1
            size = max(self.size + 1, len(set(holding)), span)
        return "scheme=Exact()" if size >= model.n_sites else f"scheme=Clusters({size})"

    def growth(self, model: Model) -> Nest:
        return Nest(model.graph(), self.size)

    def reference(self, basis: Space) -> Scheme:
        return Clusters(self.size + 1)

    def limits(self, basis: Space, regime: Regime) -> tuple[int, float]:
        return resolved_distance(self.size), math.inf

    def trust(self, model: Model, generator: Generator, basis: Space) -> Trust:
        """Distances are those of the model's shape, where one bond may take several terms.

        Where the graph branches, a cluster spends its sites on the branches beside a path, and
        one more distance takes about four more sites.
        """
        trust = super().trust(model, generator, basis)._replace(by_clusters=True)
        graph = model.graph()
        if trust.distance < math.inf and graph.neighbours.shape[1] > 2:
            trust = trust._replace(distance=min(trust.distance, self.size // 4 + 1))
        if trust.distance == math.inf or set(basis.lattice.bonds) <= set(graph.bonds):
            return trust
        lengths = graph.diameters(np.array(basis.lattice.bonds))
        stretch = np.max(lengths, initial=1, where=lengths < graph.n_sites)
        return trust._replace(distance=trust.distance // int(stretch))
