"""The warning of a sparse scheme whose model has flips that exceed its fields."""

import collections
import functools

import jax
import numpy as np
from jaxtyping import Float
from scipy.sparse import csr_array

from jaxflow.models.base import Model
from jaxflow.models.products import ProductModel
from jaxflow.schemes.trust import Trust
from jaxflow.spins.catalogue import Catalogue
from jaxflow.support.arguments import is_traced
from jaxflow.support.errors import ResonanceWarning, warn

_RESONANT = 0.5
"""At this mixing, twice the amplitude of a flip equals its cost in energy."""


@functools.lru_cache(maxsize=16)
def _sign_changes(catalogue: Catalogue) -> tuple[csr_array, csr_array]:
    """For each product of Z and each ladder, how the flip changes the sign of the product.

    The first table has the sign of the change for products within the flipped sites. The second
    marks the others that change, by a sign that depends on the spins around.
    """
    on_site = collections.defaultdict(list)
    for number, sites in enumerate(catalogue.products):
        for site in sites:
            on_site[site].append(number)
    entries = []
    for k, ladder in enumerate(catalogue.ladders):
        shared = collections.Counter(number for site in ladder.flipped for number in on_site[site])
        for number in (number for number, count in shared.items() if count % 2):
            sites = catalogue.products[number]
            is_within = shared[number] == len(sites)
            sign = (-1) ** sum(site in ladder.minus for site in sites)
            entries.append((number, k, sign * is_within, not is_within))
    products, ladders, within, around = np.array(entries, int).reshape(-1, 4).T
    shape = len(catalogue.products), len(catalogue.ladders)
    return tuple(csr_array((x, (products, ladders)), shape) for x in (within, around))  # type: ignore[return-value]


def mixing_of(model: ProductModel) -> Float[np.ndarray, " realization"]:
    """The mean of 4 K^2 / (4 K^2 + d^2) over the flips K, weighted by K^2.

    Here d^2 is the mean square of the flip's cost in energy, over the spins around it.
    """
    catalogue, coefficients, amplitudes = model.products()
    within, around = _sign_changes(catalogue)
    rows = np.asarray(coefficients, float).reshape(-1, len(catalogue.products))
    weights = np.abs(np.asarray(amplitudes)).astype(float).reshape(len(rows), -1) ** 2
    with np.errstate(all="ignore"):
        mixing = np.nan_to_num(weights / (weights + (rows @ within) ** 2 + rows**2 @ around))
        return np.nan_to_num((weights * mixing).sum(-1) / weights.sum(-1))


def warn_of_resonance(model: Model, trust: Trust) -> None:
    """Tell the user where the terms that a scheme drops are as large as those that it keeps."""
    if is_traced(model) or not isinstance(model, ProductModel) or 0 in model.batch_shape:
        return
    with jax.ensure_compile_time_eval():
        resonant = mixing_of(model) > _RESONANT
    if resonant.any():
        where = f" in {resonant.sum()} of {resonant.size} realizations" * (resonant.size > 1)
        warn(
            f"The flips exceed the fields{where}. There {trust.subject} drops terms as large as "
            "those that it keeps, and its levels can be off by the size of a flip; estimate_error "
            f"measures that. {trust.better()}",
            ResonanceWarning,
        )
