"""The errors of the terms, from how they change as the clusters grow.

A term's own last steps may be small by chance or by a symmetry. So each site also has a floor,
which is the step that the next size would make to the terms there, if the steps go on shrinking as
they have.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxflow.batches.arrays import (
    AnyArray,
    as_array,
    constant,
    library,
    max_at,
    namespace,
    numpy_or_compiled,
    read_out,
)
from jaxflow.effective.terms import TermList
from jaxflow.geometry.covers import Rows
from jaxflow.observables.statistics.curves import SHARE
from jaxflow.solver.status import Status
from jaxflow.spins.operator_basis import OperatorProducts
from jaxflow.support.arguments import is_traced


class Margins(NamedTuple):
    """The factors by which the steps in size count in an error."""

    own_step: float
    next_step: float
    least_ratio: float
    """No step is taken to be smaller than this share of the one before it."""
    shares_floor: bool
    """Whether every site gets the largest floor of any."""


OF_EFFECTIVE_MODEL = Margins(own_step=1.5, next_step=1.0, least_ratio=0.0, shares_floor=False)
OF_LBIT = Margins(own_step=2.0, next_step=2.0, least_ratio=0.5, shares_floor=True)
"""An l-bit has resonances at any distance, which make its steps far less steady."""


class SummedOperator(NamedTuple):
    """The sums over clusters of one operator."""

    orders: Inexact[Array, "*batch order term"]
    """The coefficients by the scheme's own clusters, and by up to two smaller sizes."""
    round_off: Float[Array, "*batch"]
    missed: Float[Array, "*batch"]
    """The size of the terms on one site that fit in no cluster."""


class Judged(NamedTuple):
    """The terms with their errors, and how well their sum has settled."""

    terms: TermList
    last_steps: Float[Array, "*batch term"]
    is_unsettled: Bool[Array, "*batch site"]
    """Where the next size may still change the terms by 5% of the largest interaction."""


def _largest_on_sites(sizes: AnyArray, sites: Rows, n_sites: int) -> Float[Array, "*batch site"]:
    """For each site, the largest of the ``sizes`` of the terms that act on it."""
    by_factor = (max_at(n_sites + 1, column % (n_sites + 1), sizes) for column in sites.T)
    return functools.reduce(namespace(sizes).maximum, by_factor)[..., :n_sites]


def _largest_of_sites(on_sites: AnyArray, sites: Rows) -> Float[Array, "*batch term"]:
    """For each term, the largest value ``on_sites`` among its own sites."""
    xp = namespace(on_sites)
    with_filling = xp.concatenate([on_sites, xp.zeros((*on_sites.shape[:-1], 1))], -1)
    return functools.reduce(xp.maximum, (with_filling[..., column] for column in sites.T))


@numpy_or_compiled
def _errors(
    summed: SummedOperator, sites: Rows, n_sites: int, margins: Margins
) -> tuple[Array, Array, Array, Array]:
    """The error and the last step of each term, and for each site its floor and if it is unsettled."""
    orders, round_off, missed = constant(summed)
    xp, tiny = namespace(orders), np.finfo(orders.dtype).tiny
    own, below, lowest = (orders[..., min(k, orders.shape[-2] - 1), :] for k in range(3))
    last, earlier = abs(own - below), abs(below - lowest)
    is_interaction = xp.sum(sites >= 0, -1) > 1
    largest, interaction, last_on_site, earlier_on_site = (
        _largest_on_sites(sizes, sites, n_sites)
        for sizes in (abs(own), abs(own) * is_interaction, last, earlier)
    )
    scale = xp.where(interaction > round_off[..., None], interaction, largest)

    ratio = xp.clip(last_on_site / (earlier_on_site + tiny), margins.least_ratio, 1)
    next_step = ratio * xp.maximum(last_on_site, margins.least_ratio * earlier_on_site)
    is_unsettled = next_step > SHARE * scale + round_off[..., None]
    if margins.shares_floor:
        next_step = xp.broadcast_to(next_step.max(-1, keepdims=True), next_step.shape)
    floor = margins.next_step * next_step + missed[..., None] + round_off[..., None]

    # In a geometric series, the step before the last foretells the last.
    slowness = xp.minimum(earlier_on_site / (scale + tiny), 1)
    own_step = xp.maximum(last, earlier * _largest_of_sites(slowness, sites))
    of_constant = xp.sum(floor, -1, keepdims=True) + round_off[..., None]
    least = xp.where(sites[:, 0] < 0, of_constant, _largest_of_sites(floor, sites))
    return margins.own_step * own_step + least, last, floor, is_unsettled


def _without_noise(
    summed: SummedOperator, products: OperatorProducts
) -> tuple[SummedOperator, OperatorProducts]:
    """Known sums without the terms that are only round-off, as those that a symmetry forbids."""
    if is_traced(summed):
        return summed, products
    orders, round_off = np.asarray(summed.orders), np.asarray(summed.round_off)
    is_kept = np.any(abs(orders) > round_off[..., None, None], tuple(range(orders.ndim - 1)))
    is_kept[0] = True
    kept = library(summed).asarray(orders[..., is_kept])
    return summed._replace(orders=kept), products[is_kept]


def with_errors(
    summed: SummedOperator, products: OperatorProducts, n_sites: int, margins: Margins
) -> Judged:
    """The terms of an operator on ``n_sites`` sites, with the errors that its lower orders show."""
    home = summed
    summed, products = _without_noise(summed, products)
    errors, last_steps, floor, is_unsettled = _errors(summed, products.sites, n_sites, margins)
    xp = library(summed)
    round_off = xp.asarray(summed.round_off)
    arrays = xp.asarray(summed.orders)[..., 0, :], errors, floor, round_off, 0 * round_off
    terms = TermList(products, *(as_array(array, like=home) for array in arrays))
    return Judged(terms, last_steps, is_unsettled)


def is_settled(status: Int[Array, "*batch"], judged: Judged) -> Bool[Array, "*batch"]:
    """Whether all the flows of each realization have converged, and its sum has settled."""

    def of_plain(status: AnyArray, is_unsettled: AnyArray) -> AnyArray:
        return (status == Status.CONVERGED.value) & ~is_unsettled.any(-1)

    return read_out(of_plain, status, judged.is_unsettled)
