"""Functions of configurations as sums of products of one polynomial for each site.

The polynomials of a site are orthonormal over its states, and positive on the state 0. With two
states they are 1 and Z, and this is the Walsh transform. A product is written as its sites, each as
often as the degree of its polynomial. Coefficients stand in ``numpy.kron`` order of the degrees.
"""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxflow.batches.arrays import AnyArray, namespace, numpy_or_compiled
from jaxflow.geometry.lattice import Sites
from jaxflow.spins import walsh


@functools.cache
def _of_one_site(states: int) -> Float[np.ndarray, "degree state"]:
    """Gram's polynomials. Each is the last one times the state, less its part along the others."""
    centred = (states - 1) / 2 - np.arange(states)
    rows = np.ones((states, states))
    for degree in range(1, states):
        row = centred * rows[degree - 1]
        for _ in range(2):  # the second pass removes the round-off of the first
            row = row - rows[:degree] @ row @ rows[:degree] / states
        rows[degree] = row / np.sqrt(np.mean(row**2))
    return rows


def polynomials(
    states: Int[np.ndarray, "*site"], most_states: int
) -> Float[np.ndarray, "*site m m"]:
    """The value of each degree on each state, filled up with 0 to ``most_states`` of both."""
    kinds, kind = np.unique(states, return_inverse=True)
    each = [np.pad(_of_one_site(int(count)), (0, most_states - count)) for count in kinds]
    return np.reshape(each, (-1, most_states, most_states))[kind.reshape(np.shape(states))]


def products_on(sites: Sequence[int], states: int = 2) -> list[Sites]:
    """The ascending sites of each product on ``sites``, in the order of the coefficients."""
    products: list[Sites] = [()]
    for site in reversed(sites):
        products = [(site,) * degree + rest for degree in range(states) for rest in products]
    return products if list(sites) == sorted(sites) else [tuple(sorted(x)) for x in products]


def numbers_within(
    n_sites: int, part: Int[np.ndarray, " site"], states: int = 2
) -> Int[np.ndarray, " product"]:
    """The number of each product among those on ``part``; past their end if it reaches beyond."""
    degrees = np.indices((states,) * n_sites, np.int8).reshape(n_sites, -1)
    numbers = np.ravel_multi_index(tuple(degrees[part]), (states,) * len(part))
    return np.where(np.delete(degrees, part, 0).any(0), states ** len(part), numbers)


def to_coefficients(
    values: Float[AnyArray, "*batch configuration"], states: tuple[int, ...], most_states: int
) -> Float[AnyArray, "*batch product"]:
    """The coefficients of ``products_on`` these sites, which have up to ``most_states`` states."""
    if most_states == 2:
        return walsh.to_coefficients(values)
    return _site_by_site(values, states, most_states)


@numpy_or_compiled
def _site_by_site(values: AnyArray, states: tuple[int, ...], most_states: int) -> AnyArray:
    """Transform the first site, and move it to the end."""
    xp, batch, size = namespace(values), values.shape[:-1], values.shape[-1]
    for count in states:
        matrix = polynomials(np.array(count), most_states)[:, :count].T / count
        rows = xp.swapaxes(values.reshape(*batch, count, size // count), -1, -2)
        size = size // count * most_states
        values = (rows @ matrix.astype(values.dtype)).reshape(*batch, size)
    return values


def factors_of(products: Int[np.ndarray, "factor product"], n_sites: int) -> np.ndarray:
    """Each product as its polynomials, numbered degree after degree from the degree 1 on.

    Both tables are filled up with -1.
    """
    degrees = np.sum(products[:, None] == products, 1)
    is_first = np.diff(products, axis=0, prepend=-1) != 0
    return np.where(is_first & (products >= 0), products + n_sites * (degrees - 1), -1)


def values_of_factors(
    digits: Int[AnyArray, "chosen site"], states: tuple[int, ...]
) -> Float[AnyArray, "chosen polynomial"]:
    """The value in each configuration of each polynomial, as ``factors_of`` numbers them."""
    xp, most_states = namespace(digits), max(states)
    table = xp.asarray(polynomials(np.array(states), most_states)[:, 1:].swapaxes(1, 2))
    values = xp.swapaxes(table[np.arange(len(states)), digits], 1, 2)
    return values.reshape(len(digits), len(states) * (most_states - 1))
