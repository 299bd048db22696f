"""The Walsh-Hadamard transform between coefficients of Z products and values on configurations.

A coefficient's index has the bit of each site that carries a Z, with site 0 most significant.
"""

import functools
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array, Int

from jaxflow.batches.arrays import AnyArray, namespace
from jaxflow.geometry.lattice import Lattice, Sites
from jaxflow.spins.basis import Basis


def numbers_of(n_sites: int, products: Sequence[Sites]) -> Int[np.ndarray, " product"]:
    """Where the coefficient of each of these products stands."""
    return np.array([Basis(n_sites).mask(*sites) for sites in products])


def _diameters_on_graph(distances: Int[np.ndarray, "site site"]) -> Int[np.ndarray, " set"]:
    """The longest distance within every set of sites, in the order of the sets' masks."""
    diameters = np.zeros(1, int)
    # The last site is the lowest bit, and each site before it doubles the list of sets.
    for site in reversed(range(len(distances))):
        furthest = np.zeros(1, int)
        for distance in distances[site, :site:-1]:
            furthest = np.concatenate([furthest, np.maximum(furthest, distance)])
        diameters = np.concatenate([diameters, np.maximum(diameters, furthest)])
    return diameters


@functools.lru_cache(maxsize=4)
def all_products(lattice: Lattice) -> tuple[Int[np.ndarray, " term"], Int[np.ndarray, " term"]]:
    """The order and the distance of every product of Z but the constant."""
    basis = Basis(lattice.n_sites)
    masks, distance = basis.labels[1:], 0
    if not lattice.has_axes:
        return np.bitwise_count(masks), _diameters_on_graph(lattice.distances())[1:]
    for places, side, ring in zip(
        lattice.coordinates.T, lattice.shape, lattice.closed, strict=True
    ):
        # The product's shadow on this axis, with one bit for each place.
        layers = (basis.mask(*np.flatnonzero(places == k).tolist()) for k in range(side))
        shadow = sum((masks & layer != 0) << k for k, layer in enumerate(layers))
        turned = (
            shadow >> k | (shadow & (1 << k) - 1) << side - k for k in range(side if ring else 1)
        )
        distance += functools.reduce(np.minimum, (np.frexp(x // (x & -x))[1] for x in turned)) - 1
    return np.bitwise_count(masks), np.asarray(distance)


def _butterfly(x: AnyArray) -> AnyArray:
    """Transform the lowest bit, and move it to the top."""
    up, down = x[..., 0::2], x[..., 1::2]
    return namespace(x).concatenate([up + down, up - down], -1)


@jax.jit
def to_values(coefficients: Array) -> Array:
    """The value of sum_a c_a Z^a on each configuration, over the last axis, in N 2^N steps."""
    size = coefficients.shape[-1]
    if size == 1:
        return coefficients
    return jax.lax.fori_loop(0, size.bit_length() - 1, lambda _, x: _butterfly(x), coefficients)


def to_coefficients(values: AnyArray) -> AnyArray:
    """The inverse of ``to_values``. A NumPy array stays in NumPy, so that nothing is compiled."""
    size = values.shape[-1]
    if namespace(values) is not np:
        return to_values(values) / size
    with np.errstate(all="ignore"):  # a failed realization has a status, not a warning
        for _ in range(size.bit_length() - 1):
            values = _butterfly(values)
    return values / size
