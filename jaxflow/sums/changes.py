"""The ``change`` of a flow by clusters, which shows where the clusters are too small."""

import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.batches.arrays import add_at, constant, library, take_or_zero
from jaxflow.geometry.boxes import Boxes
from jaxflow.geometry.covers import Contribution, Rows
from jaxflow.spins import polynomials


def inner_windows(boxes: Boxes) -> list[tuple[Boxes, int, Int[np.ndarray, " axis"]]]:
    """A window and the narrower ones that its weight takes off: each with its sign and shift."""
    scores = (np.array(boxes.placings) > 1) * (1 + (np.array(boxes.sides) > 1))
    along = np.eye(len(scores), dtype=int)[np.argmax(scores)]
    rule = (0, 1, 0), (1, -1, 0), (1, -1, 1), (2, 1, 1)
    listed = [(boxes.shorter(less * along), sign, shift * along) for less, sign, shift in rule]
    return [inner for inner in listed if min(inner[0].sides) > 0]


def of_windows(
    boxes: Boxes,
    couplings: list[Contribution],
    states: int,
    like: Float[Array, "realization row product"],
) -> Float[Array, "realization row window"]:
    """The root mean square of what each window adds to the narrower ones inside it."""
    xp, by_family = library(like), {x.family: constant(x.values) for x in couplings}
    added = np.zeros((*like.shape[:2], len(boxes.sites), 1), like.dtype)
    for inner, sign, shift in inner_windows(boxes) if couplings else ():
        values = by_family[inner].reshape(*like.shape[:2], len(inner.sites), -1)
        places = boxes.inside.site_at(inner.inside.coordinates + shift)
        values = values[..., inner.at(boxes.corners + shift), :]
        numbers = polynomials.numbers_within(boxes.size, places, states)
        added = added + sign * take_or_zero(values, numbers)
    return xp.sqrt(xp.sum(added**2, -1))


def on_sites(
    n_sites: int, products: Rows, added: Float[Array, "*batch product"]
) -> Float[Array, "*batch site"]:
    """The root mean square of the terms on each site, if they have the coefficients ``added``."""
    factor, product = np.nonzero(polynomials.factors_of(products.T, n_sites) >= 0)
    xp = library(added)
    squares = xp.asarray(constant(added))[..., product] ** 2
    return xp.sqrt(add_at(n_sites, products[product, factor], squares))
