"""How well windows follow the terms of a model.

If a model hops only from a site to the third next, windows that are one or two sites narrower hold
the same connected clusters, and agree however wrong they are. The orders must then lie three apart.
"""

import numpy as np
from jaxtyping import Int

from jaxflow.geometry.boxes import Boxes, with_overlaps
from jaxflow.geometry.lattice import padded
from jaxflow.models.base import Model
from jaxflow.support.arguments import is_traced

_STRONG = 1 / 3
"""A term counts as strong on a site if it has this share of the largest one there."""


def strides_of(model: Model, boxes: Boxes) -> Int[np.ndarray, " axis"]:
    """Along each axis, the sites by which a window must shrink to lose a step of every motion.

    That is the longest way that any site has to its nearest strongly coupled neighbour. Terms that
    flip spins decide it if they join any sites. Under ``jit`` every term counts as strong.
    """
    lattice = boxes.lattice
    strides = np.ones(len(lattice.shape), int)
    if set(model.graph().bonds) <= set(lattice.bonds):
        return strides
    terms = model.remainder(with_overlaps(Boxes(lattice, (1,) * len(lattice.shape))))
    sites, sizes = terms.interactions()
    rows = padded(sites)
    known = (
        np.ones(len(rows))
        if is_traced(sizes)
        else np.nan_to_num(sizes).reshape(-1, len(rows)).max(0)
    )
    fits = with_overlaps(boxes).fits(rows) & (known > 0)
    is_flipping = np.arange(len(rows)) >= len(rows) - len(terms.flipping)
    lengths = lattice.box_around(rows)[1] - 1
    for axis in boxes.cut_axes:
        along = fits & (lengths[:, axis] > 0)
        chosen = along & is_flipping if np.any(along & is_flipping) else along
        term, member = np.nonzero((rows >= 0) & chosen[:, None])
        site = rows[term, member]
        largest = np.zeros(lattice.n_sites)
        np.maximum.at(largest, site, known[term])
        strong = known[term] >= _STRONG * largest[site]
        nearest = np.full(lattice.n_sites, np.inf)
        np.minimum.at(nearest, site[strong], lengths[term[strong], axis])
        strides[axis] = np.max(nearest, initial=1, where=nearest < np.inf)
    return strides


def follows_terms(model: Model, boxes: Boxes) -> bool:
    """Whether the windows hold every term, and each site more adds a step of the motion."""
    bonds = np.array(model.graph().bonds, int).reshape(-1, 2)
    return bool(with_overlaps(boxes).fits(bonds).all() and np.all(strides_of(model, boxes) == 1))
