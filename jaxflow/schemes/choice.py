"""What ``scheme="auto"`` stands for. The choice follows from sizes, never from a clock."""

import math
from collections.abc import Callable

import numpy as np

from jaxflow.geometry.connected import SMALLEST_USEFUL, affordable_size
from jaxflow.models.base import Model
from jaxflow.schemes.base import Scheme
from jaxflow.schemes.clusters import Clusters
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.names import as_scheme, is_auto
from jaxflow.schemes.strides import follows_terms
from jaxflow.schemes.windows import Windows
from jaxflow.spins.space import Space

Seconds = Callable[[Model, Space], float]
"""An estimate of the time that one core needs for the exact answer of one realization."""

EIGH_SECONDS = 1.5e-10
"""The time of ``eigh`` of a real matrix, over the cube of its size."""
LONGEST_EXACT = 30
"""The number of sites beyond which no exact answer takes seconds."""
GROWING_SIZE = 6
"""The spins 1/2 in a cluster before it grows by ``tolerance``."""
_SIZE = 8
"""The spins 1/2 in a cluster otherwise."""
FLOW_OVER_EIGH = 12
PATIENCE = 5.0
"""The seconds up to which a batch is solved exactly."""


def seconds_of_eigh(model: Model, sizes: list[int]) -> float:
    """The time for matrices of these sizes. A complex one takes four times as long."""
    return EIGH_SECONDS * sum(size**3 for size in sizes) * (4 if model.dtype.kind == "c" else 1)


def seconds_of_flow(model: Model, basis: Space) -> float:
    return FLOW_OVER_EIGH * seconds_of_eigh(model, [sector.size for sector in basis.sectors()])


def box_within(shape: tuple[int, ...], sites: int) -> tuple[int, ...]:
    """The sides of the most even box in ``shape`` that has at most that many sites."""
    sides = np.minimum(shape, sites)
    while math.prod(sides.tolist()) > sites:
        sides[np.argmax(sides)] -= 1
    return tuple(sides.tolist())


def suitable_cover(model: Model, growing: bool) -> Scheme:
    """Windows where the terms follow the lattice, and clusters otherwise.

    Terms between most pairs of sites, as in a power law, leave only windows.
    """
    lattice, graph = model.basis.lattice, model.graph()
    size = model.basis.sites_like(GROWING_SIZE if growing else _SIZE)
    affordable = affordable_size(graph, size)
    if not lattice.has_axes:
        return Clusters(affordable)

    # A square gets its box of 3 x 3.
    windows = Windows(box_within(lattice.shape, size + (len(lattice.shape) > 1 and size > 5)))
    boxes = windows.boxes(model.basis)
    if boxes.is_whole:
        return Exact()
    # Unlike a window, a cluster may be as long as a ring, as it is at a sweep's smallest size.
    is_ring = lattice.closed == (True,) and affordable == size
    if is_ring or (growing and len(boxes.cut_axes) > 1):
        return Clusters(affordable)
    follows = follows_terms(model, boxes)
    return windows if follows or affordable < SMALLEST_USEFUL else Clusters(affordable)


def scheme_for(
    scheme: Scheme | str,
    model: Model,
    basis: Space,
    seconds_of_exact: Seconds = seconds_of_flow,
    growing: bool = False,
) -> Scheme:
    """The user's ``scheme`` as an object. ``"auto"`` is exact where that takes seconds."""
    if not is_auto(scheme):
        return as_scheme(scheme)
    if basis.n_sites <= basis.sites_like(_SIZE) or not model.can_be_cut:
        return Exact()
    count = math.prod(model.batch_shape)
    if basis.n_sites <= LONGEST_EXACT and count * seconds_of_exact(model, basis) <= PATIENCE:
        return Exact()
    return suitable_cover(model, growing)
