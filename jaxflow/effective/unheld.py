"""The terms of a model that lie in no cluster: its constant, and those that are too long."""

import numpy as np
from jaxtyping import Array, Float

from jaxflow.batches.arrays import add_at, constant, library
from jaxflow.effective.errors import SummedOperator
from jaxflow.flows.problem import Problem
from jaxflow.geometry.lattice import Sites
from jaxflow.models.base import Model
from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import ApproximationWarning, warn


def _largest_sum_on_a_site(
    terms: list[Sites], sizes: Float[Array, "*batch term"], n_sites: int
) -> Float[Array, "*batch"]:
    term = np.repeat(np.arange(len(terms)), [len(sites) for sites in terms])
    return add_at(n_sites, np.concatenate(terms), constant(sizes)[..., term]).max(-1)


def with_unheld_terms(
    summed: SummedOperator, model: Model, problem: Problem, what: str
) -> SummedOperator:
    """The sums of ``model`` with its constant, and with the size of the terms that they miss.

    It warns of those terms, and calls the model ``what``.
    """
    remainder = model.remainder(problem.cover)
    xp = library(summed, model)
    if () in remainder.products:
        offset = xp.asarray(remainder.coefficients)[..., remainder.products.index(())]
        is_constant = np.arange(summed.orders.shape[-1]) == 0
        orders = xp.asarray(summed.orders) + offset[..., None, None] * is_constant
        last_digit = np.finfo(offset.dtype).eps * abs(constant(offset))
        summed = summed._replace(orders=orders, round_off=xp.maximum(summed.round_off, last_digit))
    terms, sizes = remainder.interactions()
    if not terms or not (is_traced(sizes) or np.any(sizes)):
        return summed

    scheme = problem.scheme
    largest = 0 if is_traced(sizes) else np.argmax(np.reshape(sizes, (-1, len(terms))).max(0))
    warn(
        f"{len(terms)} terms of {what}, such as that on the sites {list(terms[largest])}, fit in "
        f"no cluster of {scheme}. They are left out, and their sizes count in the errors. Use "
        f"{scheme.larger(model, terms[largest])}.",
        ApproximationWarning,
    )
    missed = _largest_sum_on_a_site(terms, sizes, model.n_sites)
    return summed._replace(missed=xp.asarray(summed.missed) + missed)
