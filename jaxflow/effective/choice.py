"""What ``scheme="auto"`` stands for in an effective model. It follows from sizes alone."""

import math
from collections.abc import Sequence

from jaxflow.effective.charges import ChargedSite, largest_sector
from jaxflow.geometry.connected import SMALLEST_USEFUL, affordable_size
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.lattice import Lattice
from jaxflow.models.base import Model
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.choice import LONGEST_EXACT, box_within
from jaxflow.schemes.clusters import Clusters
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.windows import Windows

_QUICK_SECTOR = 300
"""A sector of this size flows within a tenth of a second."""
_LARGEST_EXACT_SECTOR = 1000
"""A sector of this size takes seconds."""
_MOST_SITES = 6
"""In larger clusters the terms become too many for a model that is to be used further."""


def automatic_scheme(
    model: Model, sites: Sequence[ChargedSite], graph: Graph, lattice: Lattice
) -> Scheme:
    """``Exact`` where that takes seconds, and otherwise the largest clusters that are quick.

    ``graph`` joins the ``sites`` by the terms, and ``lattice`` says where they lie.
    """
    if len(sites) <= LONGEST_EXACT:
        size, count = largest_sector(sites, model.basis), math.prod(model.batch_shape)
        if size <= _QUICK_SECTOR or count * size**3 <= _LARGEST_EXACT_SECTOR**3:
            return Exact()
    costliest = sorted(sites, key=lambda site: (-len(site.charges), -len(site.kept)))
    sizes = range(3, min(_MOST_SITES, len(sites)) + 1)
    quick = (k for k in sizes if largest_sector(costliest[:k], model.basis) <= _QUICK_SECTOR)
    size = max(quick, default=2)
    affordable = affordable_size(graph, size)
    if lattice.has_axes and affordable < min(size, SMALLEST_USEFUL):
        return Windows(box_within(lattice.shape, size))
    return Clusters(affordable)
