"""The errors of the terms, from how they change as the clusters grow.

A term's own last steps may be small by chance or by a symmetry. So each site also has a floor,
which is the step that the next size would make to the terms there, if the steps go on shrinking as
they have. Terms are compared by the size of the Pauli terms that they hold.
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
from jaxflow.solver.status import Status
from jaxflow.spins.operator_basis import OperatorProducts, pauli_shares
from jaxflow.support.arguments import is_traced

_MOST_FORETOLD = 2.0
"""A term's step is taken to be at most so many times the largest last step on its sites."""


class Margins(NamedTuple):
    """The factors by which the steps in size count in an error."""

    own_step: float
    next_step: float
    least_ratio: float
    """The next step on a site is taken to be at least this share of the last."""
    earlier_step: float
    """The next step is also taken to be at least this share of the step before the last."""
    slowest_ratio: float
    """Steps that shrink more slowly, or that grow, are extrapolated with this ratio."""
    unsettled: float
    """A sum has not settled where its rest may be this share of the largest interaction."""
    shares_floor: bool
    """Whether all sites share one floor and one scale, as those of a local operator do."""


OF_EFFECTIVE_MODEL = Margins(
    own_step=1.5,
    next_step=1.5,
    least_ratio=0.1,
    earlier_step=0.0,
    slowest_ratio=0.9,
    unsettled=0.05,
    shares_floor=False,
)
OF_LBIT = Margins(
    own_step=2.0,
    next_step=2.0,
    least_ratio=1.0,
    earlier_step=0.5,
    slowest_ratio=0.5,
    unsettled=0.15,
    shares_floor=True,
)
"""An l-bit has resonances at any distance, which make its steps far less steady."""


class SummedOperator(NamedTuple):
    """The sums over clusters of one operator."""

    orders: Inexact[Array, "*batch order term"]
    """The coefficients by the scheme's own clusters, and by up to three smaller sizes."""
    round_off: Float[Array, "*batch"]
    missed: Float[Array, "*batch"]
    """The size of the terms on one site that fit in no cluster."""


class Judged(NamedTuple):
    """The terms with their errors, and how well their sum has settled."""

    terms: TermList
    last_steps: Float[Array, "*batch term"]
    is_unsettled: Bool[Array, "*batch site"]
    """Where larger clusters may still change the terms by much of the largest interaction."""


def _largest_on_sites(sizes: AnyArray, sites: Rows, n_sites: int) -> Float[Array, "*batch site"]:
    """For each site, the largest of the ``sizes`` of the terms that act on it."""
    by_factor = (max_at(n_sites + 1, column % (n_sites + 1), sizes) for column in sites.T)
    return functools.reduce(namespace(sizes).maximum, by_factor)[..., :n_sites]


def _largest_of_sites(on_sites: AnyArray, sites: Rows) -> Float[Array, "*batch term"]:
    """For each term, the largest value ``on_sites`` among its own sites."""
    xp = namespace(on_sites)
    with_filling = xp.concatenate([on_sites, xp.zeros((*on_sites.shape[:-1], 1))], -1)
    return functools.reduce(xp.maximum, (with_filling[..., column] for column in sites.T))


def _rest_of_sum(steps: list[AnyArray], slowest_ratio: float) -> Float[Array, "*batch site"]:
    """What all larger clusters would add, if the ``steps``, the last first, go on geometrically.

    Steps often alternate in size. So with three, the last is compared with the last but two.
    """
    if len(steps) == 1:
        return steps[0]
    tiny = np.finfo(steps[0].dtype).tiny ** 0.5
    ratio = namespace(steps[0]).minimum(steps[0] / (steps[-1] + tiny), slowest_ratio)
    return sum(steps[:-1]) * ratio / (1 - ratio)


@numpy_or_compiled
def _errors(
    summed: SummedOperator,
    sites: Rows,
    shares: Float[Array, " term"],
    n_sites: int,
    margins: Margins,
) -> tuple[Array, Array, Array, Array]:
    """The error and the last step of each term, the floor of each site, and ``is_unsettled``."""
    orders, round_off, missed = constant(summed)
    xp, tiny = namespace(orders), np.finfo(orders.dtype).tiny ** 0.5
    round_off, missed, sizes = round_off[..., None], missed[..., None], abs(orders[..., 0, :])
    steps = list(xp.moveaxis(abs(xp.diff(orders, axis=-2)), -2, 0)) or [0 * sizes]
    last, earlier = [*steps, 0 * sizes][:2]

    def on_sites(of_terms: AnyArray) -> AnyArray:
        each = _largest_on_sites(shares * of_terms, sites, n_sites)
        return each.max(-1, keepdims=True) + 0 * each if margins.shares_floor else each

    scale = on_sites(sizes)
    if not margins.shares_floor:
        interaction = on_sites(sizes * (xp.sum(sites >= 0, -1) > 1))
        scale = xp.where(interaction > round_off, interaction, scale)
    steps_on_sites = list(map(on_sites, steps))
    last_on_site, earlier_on_site = [*steps_on_sites, 0 * scale][:2]

    rest = _rest_of_sum(steps_on_sites, margins.slowest_ratio)
    is_unsettled = (rest > margins.unsettled * scale) & (last_on_site > round_off)
    ratio = xp.clip(last_on_site / (earlier_on_site + tiny), margins.least_ratio, 1)
    next_step = xp.maximum(ratio * last_on_site, margins.earlier_step * earlier_on_site)
    floor = xp.maximum(margins.next_step * next_step, is_unsettled * rest) + missed + round_off

    # In a geometric series, the step before the last foretells the last.
    foretold = earlier * _largest_of_sites(xp.minimum(earlier_on_site / (scale + tiny), 1), sites)
    # That is too much where the step before has brought in the terms themselves.
    most = _MOST_FORETOLD * _largest_of_sites(last_on_site, sites) / shares
    own_step = xp.maximum(last, xp.minimum(foretold, most))
    of_constant = xp.sum(floor, -1, keepdims=True) + round_off
    if not n_sites:  # no site has a floor, and the constant is the only term
        of_constant = of_constant + missed + earlier
    least = xp.where(sites[:, 0] < 0, of_constant, _largest_of_sites(floor, sites) / shares)
    return margins.own_step * own_step + least, shares * last, floor, is_unsettled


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
    shares = pauli_shares(products.codes, products.states)
    errors, last_steps, floor, is_unsettled = _errors(
        summed, products.sites, shares, n_sites, margins
    )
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
