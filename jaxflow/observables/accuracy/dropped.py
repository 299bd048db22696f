"""R, the part of [eta, H] that a scheme drops."""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.models.base import Model, require_dense_memory
from jaxflow.models.static import check_static
from jaxflow.schemes.base import Direct
from jaxflow.schemes.equations import EdgeValues
from jaxflow.spins.basis import size_of_vector
from jaxflow.spins.edges import Edges, accumulate, expand_ranges, take
from jaxflow.spins.space import Space
from jaxflow.support.machine import require_memory
from jaxflow.support.matrices import squared
from jaxflow.support.scatter import with_added


def non_closed_term(H: Model, n_up: int | None = None) -> Array:
    """The four-spin term that the closed Toda flow drops (Eq. flowtodanonclosed), (..., D, D).

    Args:
        H: A ``RunningHamiltonian``. For a bare chain the term vanishes.
        n_up: One sector, or None for all that ``H`` holds.

    Returns:
        The term as a dense matrix over the D configurations, with the leading axes of ``H``.

    Examples:
        >>> term = jf.non_closed_term(jf.random_heisenberg(0, 4, 8.0))
        >>> term.shape, bool(np.any(term))
        ((16, 16), False)
    """
    H = check_static(H)
    basis = H.sector(n_up)
    basis.require_spins("non_closed_term", "use estimate_error")
    if not basis.is_chain or H.dtype.kind == "c":
        raise ValueError("H must be a real chain of exchanges; for other models use diagnose.")
    require_dense_memory(basis, H.batch_shape, H.dtype)
    u, v = (ends.reshape(basis.n_bonds, -1) for ends in basis.edges())
    J = H.hoppings_of(basis).reshape(*H.batch_shape, *u.shape)
    # Each bond's J and its other end, on the configurations where the bond is up-down.
    bond = np.arange(basis.n_bonds)[:, None]
    J = jnp.zeros((*J.shape[:-1], basis.size), J.dtype).at[..., bond, u].set(J)
    exchanged = np.full((basis.n_bonds, basis.size), -1)
    exchanged[bond, u] = v
    term = jnp.zeros((*H.batch_shape, basis.size, basis.size), J.dtype)
    for i, n in itertools.permutations(range(basis.n_bonds), 2):
        if not set(basis.bonds[i]) & set(basis.bonds[n]):
            both = np.intersect1d(u[i], u[n])
            i_turned, n_turned = exchanged[i, both], exchanged[n, both]
            even = J[..., i, both] + J[..., i, n_turned]  # 2 (J_i^(0,0) - J_i^(1,1))
            odd = J[..., n, i_turned] - J[..., n, both]  # 2 (J_n^(0,1) - J_n^(1,0))
            term = term.at[..., n_turned, i_turned].add(even * odd)
    return term + jnp.swapaxes(term, -1, -2)


class Paths(NamedTuple):
    """All pairs of edges a-w and w-b with a < b, for the product of two sparse matrices."""

    edges: Edges
    first: Any
    second: Any
    first_sign: Any
    """+1 if a < w, so that eta_aw is the stored element, and -1 otherwise."""
    second_sign: Any
    target: Any
    """The place of (a, b) among all pairs reached."""
    kept: Any
    """The place of each edge among them."""
    reached: Any
    """Zeros, one for each pair reached."""


@functools.lru_cache(maxsize=2)
def paths(scheme: Direct, basis: Space) -> Paths:
    edges = scheme.graph(basis)
    middle, end = np.concatenate(edges), np.concatenate(edges[::-1])
    order = np.lexsort((end, middle))
    middle, end = middle[order], end[order]
    stops = np.searchsorted(middle, middle, side="right")
    count = int(np.sum(stops - np.arange(len(order)) - 1))
    require_memory(120 * count, f"Listing what {scheme} drops", basis.fewer_sites(size_of_vector))
    p, q = expand_ranges(np.arange(len(order)) + 1, stops)
    keys = np.concatenate([Edges(end[p], end[q]).keys(basis.size), edges.keys(basis.size)])
    reached, places = np.unique(keys, return_inverse=True)
    edge, sign = order % max(len(edges.u), 1), np.sign(middle - end).astype(np.int8)
    tables = edges, edge[p], edge[q], sign[p], -sign[q], places[: len(p)], places[len(p) :]
    with jax.ensure_compile_time_eval():
        return jax.tree.map(jnp.asarray, Paths(*tables, np.zeros(len(reached), np.int8)))


def _along(paths: Paths, upper: Array, parity: int) -> tuple[Array, Array]:
    """The elements aw and wb of a Hermitian (1) or anti-Hermitian (-1) matrix."""
    first, second = take(upper, paths.first), take(upper, paths.second)
    return (
        jnp.where(paths.first_sign > 0, first, parity * first.conj()),
        jnp.where(paths.second_sign > 0, second, parity * second.conj()),
    )


def dropped_norm(paths: Paths, now: EdgeValues, rate: EdgeValues) -> Array:
    """||[eta, H] - dH/dl||_F / sqrt(D)."""
    E, H, eta = now
    H_aw, H_wb = _along(paths, H, 1)
    eta_aw, eta_wb = _along(paths, eta, -1)
    off = accumulate(paths.reached.size, paths.target, eta_aw * H_wb - H_aw * eta_wb)
    off = with_added(off, paths.kept, -paths.edges.difference(E) * eta - rate.elements)
    diagonal = 2 * paths.edges.divergence(E.size, (H.conj() * eta).real) - rate.energies
    return jnp.sqrt((2 * jnp.sum(squared(off)) + jnp.sum(diagonal**2)) / E.size)


def third_invariant(paths: Paths, now: EdgeValues) -> Array:
    """Tr(H^3) / D."""
    E, H, _ = now
    closing = take(accumulate(paths.reached.size, paths.kept, H), paths.target)
    H_aw, H_wb = _along(paths, H, 1)
    loops = jnp.sum(H_aw * H_wb * closing.conj()).real
    returns = jnp.sum(squared(H) * (take(E, paths.edges.u) + take(E, paths.edges.v)))
    return (jnp.sum(E**3) + 3 * returns + 2 * loops) / E.size
