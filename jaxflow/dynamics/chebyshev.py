"""Exact evolution of large systems by a Chebyshev series, whose cost grows with the time."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.batches.arrays import AnyArray, add_at, namespace, numpy_or_compiled, take_or_zero
from jaxflow.batches.planner import Cost, over_batch
from jaxflow.flows.problem import Systems
from jaxflow.models.base import Model, operator_of
from jaxflow.models.operators import Elements
from jaxflow.observables.local.solution import product_state
from jaxflow.observables.local.times import Times
from jaxflow.schemes.choice import EIGH_SECONDS
from jaxflow.spins.edges import Edges, take
from jaxflow.spins.space import Space
from jaxflow.sums.probe import Amplitudes, Measured, Outline, Probe
from jaxflow.support.machine import host_memory
from jaxflow.support.matrices import product
from jaxflow.support.sizes import power_of_two_above

_BLOCK = 64
"""The orders whose vectors are added to the states in one product."""
_MOST_ORDERS = 1 << 20
_FEWEST_LEVELS = 400
"""Below this ``eigh`` takes milliseconds."""


class _Series(NamedTuple):
    radius: Float[AnyArray, ""]
    """No level is further from 0."""
    blocks: Int[np.ndarray, ""]
    coefficients: Float[np.ndarray, "block time order"]
    """Even orders give the real part of exp(-i H t), and odd ones its imaginary part."""


@functools.lru_cache(maxsize=32)
def _neighbours(basis: Space) -> tuple[Int[np.ndarray, "k row"], Int[np.ndarray, "k row"]]:
    """The k-th column in each row of H, and its place among the hoppings and their conjugates."""
    u, v = basis.edges()
    rows = np.concatenate([u, v])
    order = np.argsort(rows, kind="stable")
    k = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    columns = np.zeros((k.max(initial=0) + 1, basis.size), np.int32)
    places = np.full_like(columns, len(rows))
    columns[k, rows[order]] = np.concatenate([v, u])[order]
    places[k, rows[order]] = order
    return columns, places


@numpy_or_compiled
def _radius(elements: Elements, edges: Edges) -> Float[Array, ""]:
    """Gershgorin's bound, for all the systems."""
    xp = namespace(elements.energies)
    size = elements.energies.shape[-1]
    reach = sum(add_at(size, end, xp.abs(elements.hoppings)) for end in edges)
    return xp.max(xp.abs(elements.energies) + reach)


def _orders(radius: float, times: Times) -> float:
    """Beyond these the Bessel functions J_n(radius t) are below round-off."""
    angle = radius * times.latest()
    return angle + 11 * angle ** (1 / 3) + 20


def cost(systems: Systems, probe: Probe | Outline) -> Cost:
    basis, own = systems.basis, probe.cost(dense=False)
    tables = 40 * basis.n_edges * len(basis.flips)
    return own._replace(work=own.work + 16 * basis.size * (_BLOCK + 3 * len(basis.flips)) + tables)


def seconds(models: Model, size: int, times: Times) -> float:
    """About the time that one core takes for one of ``models`` in a basis of that size."""
    orders = _orders(float(np.max(models.norm_bound())), times)
    an_order = 1e-9 * size * (len(models.basis.flips) + 0.05 * len(times.finite))
    coefficients = 64 * orders * len(times.finite)
    return orders * an_order if orders < _MOST_ORDERS and coefficients < host_memory() else np.inf


def is_cheaper(systems: Systems, times: Times) -> bool:
    """Whether the series beats ``eigh``."""
    size = systems.basis.size
    return size >= _FEWEST_LEVELS and seconds(systems.models, size, times) < EIGH_SECONDS * size**3


def _series(radius: float, probe: Probe, dtype: np.dtype) -> _Series:
    blocks = int(_orders(radius, probe.times)) // _BLOCK + 1
    size = _BLOCK * power_of_two_above(blocks)
    nodes = np.cos(np.pi * (np.arange(size) + 0.5) / size)
    angles = radius * np.outer(probe.times.finite, nodes)
    # The cosine is even and the sine odd, so one transform gives the orders of both.
    coefficients = scipy.fft.dct(np.cos(angles) - np.sin(angles)) / size
    coefficients[:, 0] /= 2
    by_block = coefficients.reshape(len(angles), -1, _BLOCK).swapaxes(0, 1)
    return _Series(np.asarray(radius, dtype), np.asarray(blocks), by_block.astype(dtype))


def _one(shared: tuple[Probe, _Series, tuple], item: tuple[Elements, Array]) -> Measured:
    probe, series, (columns, places) = shared
    H, amplitudes = item
    hoppings = H.hoppings
    diagonal = H.energies * (2 / series.radius)
    elements = take_or_zero(jnp.concatenate([hoppings, hoppings.conj()]), places) * (
        2 / series.radius
    )

    def twice_applied(x: Inexact[Array, " row"]) -> Inexact[Array, " row"]:
        return sum((a * take(x, k) for a, k in zip(elements, columns, strict=True)), diagonal * x)

    def next_order(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        before, now = pair
        return (now, twice_applied(now) - before), now

    def add_block(k: Array, state: tuple) -> tuple:
        pair, even, odd = state
        pair, vectors = jax.lax.scan(next_order, pair, length=_BLOCK)
        weights = series.coefficients[k]
        even += product(weights[:, 0::2], vectors[0::2])
        return pair, even, odd + product(weights[:, 1::2], vectors[1::2])

    start = product_state(amplitudes, probe.digits).astype(jnp.result_type(amplitudes, hoppings))
    zeros = jnp.zeros((len(probe.times.finite), len(start)), start.dtype)
    first = (twice_applied(start) / 2, start), zeros, zeros  # T_(-1) = T_1
    _, even, odd = jax.lax.fori_loop(0, series.blocks, add_block, first)
    return Measured(probe.of_states(even + 1j * odd), jnp.zeros((), jnp.int32), series.radius)


def by_series(systems: Systems, amplitudes: Amplitudes, probe: Probe) -> Measured:
    """For models and times whose values are known."""
    basis = systems.basis
    elements = operator_of(systems.models, basis)
    assert isinstance(elements, Elements)
    radius = float(_radius(elements, basis.edges())) or 1.0
    real = elements.energies.dtype
    shared = probe, _series(radius, probe, real), _neighbours(basis)
    items = elements, amplitudes
    batch = systems.models.batch_shape
    return over_batch(_one, shared, items, batch, cost(systems, probe), max_count=systems.max_count)
