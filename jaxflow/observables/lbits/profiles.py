"""The l-bits tau_n = U^dagger Z_n U: where their weight lies, and how fast it decays."""

import math
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxflow.batches.arrays import reshaped
from jaxflow.batches.planner import Cost, over_pieces
from jaxflow.flows.problem import Problem, Systems
from jaxflow.geometry.covers import Family
from jaxflow.hamiltonians.blocks import FlowedBlocks
from jaxflow.observables.replays.unitaries import unitary_bytes, with_unitaries
from jaxflow.results.endings import blank_failures, finished
from jaxflow.results.model_results import FlowResult, require_result
from jaxflow.schemes.advice import IN_CLUSTERS
from jaxflow.schemes.dense import diagonal_of
from jaxflow.solver.status import Status
from jaxflow.spins import pauli
from jaxflow.spins.basis import size_of_matrix
from jaxflow.support import tables
from jaxflow.support.arguments import is_traced
from jaxflow.support.machine import at_most, require_memory
from jaxflow.support.matrices import adjoint, product, squared
from jaxflow.support.tuples import WithExtras

_BYTES = 64
"""The memory that the expansion needs for each element of an l-bit's matrix."""


class _Profiles(NamedTuple):
    weight_by_site: Array
    weight_by_order: Array
    overlap: Array
    length: Array
    fit_quality: Array


class LBits(WithExtras, _Profiles):  # type: ignore[misc]
    """What ``lbits`` returns: the weights of each l-bit tau_n in its expansion in Pauli strings.

    The weights of one l-bit add up to 1. The axis n follows those of the realizations. ``print``
    shows a summary.

    Attributes:
        weight_by_site: (..., n, j): the weight of the Pauli strings that act on site j; for
            fermions, of the products of their operators.
        weight_by_order: (..., n, k): the weight of those that act on exactly k sites.
        overlap: Tr(tau_n Z_n) / 2^N.
        length: xi of the fit weight_by_site = c exp(-distance / xi) over j != n; inf if nothing
            decays.
        fit_quality: R^2 of that fit to the logarithms. Both are NaN if under two distances rise
            above noise.
        resolved: Whether ``length`` is that of the whole system, as it is only for an exact flow.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> profiles = jf.lbits(result)
        >>> profiles.weight_by_site.shape, profiles.resolved
        ((4, 4), True)
    """

    _extras = ("resolved",)
    resolved: bool

    def __new__(
        cls,
        weight_by_site: Array,
        weight_by_order: Array,
        overlap: Array,
        length: Array,
        fit_quality: Array,
        resolved: bool = False,
    ) -> Self:
        fields = weight_by_site, weight_by_order, overlap, length, fit_quality
        profiles = super().__new__(cls, *fields)
        profiles.resolved = resolved
        return profiles

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.overlap):
            return super().__repr__()
        *batch, n_sites = self.overlap.shape
        realizations = f" in each of {math.prod(batch)} realizations" * bool(batch)
        caveat = "" if np.all(self.resolved) else "; NOT resolved, as only Exact gives the length"
        summary = {
            "l-bits": f"{n_sites}{realizations}",
            "overlap": f"with Z: {_median_and_range(self.overlap)}",
            "length": _median_and_range(self.length) + caveat,
            "fit quality": _median_and_range(self.fit_quality),
            "arrays": ", ".join(self._fields),
        }
        return tables.fields(summary)


def _median_and_range(values: Array) -> str:
    known = np.asarray(values)[~np.isnan(np.asarray(values))]
    if not known.size:
        return "none"
    return f"median {np.median(known):.3g}, from {known.min():.3g} to {known.max():.3g}"


@jax.jit
def _weights(U: Array, spins: Array, order: Array | None) -> tuple[Array, Array, Array]:
    n_sites, batch, real = len(spins), U.shape[:-2], U.real.dtype

    def of_site(z: Array) -> tuple[Array, Array, Array]:
        tau = product(adjoint(U) * z, U)
        # Add up the three Pauli matrices of each site: what remains is the weight of each support.
        weights = squared(pauli.expand(tau, pauli.ORTHONORMAL))
        weights = weights if order is None else weights[..., order]
        for site in range(n_sites):
            digits = weights.reshape(*batch, 2**site, 4, -1)
            weights = jnp.stack([digits[..., 0, :], jnp.sum(digits[..., 1:, :], -2)], -2)
        weights, acts = weights.reshape(*batch, -1), spins < 0
        orders = jax.nn.one_hot(jnp.sum(acts, 0), n_sites + 1, dtype=real)
        overlap = jnp.mean(diagonal_of(tau) * z, -1)
        return product(weights, acts.T.astype(real)), product(weights, orders), overlap

    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, len(batch)), jax.lax.map(of_site, spins))


@jax.jit
@jax.vmap
def _unitaries(end: FlowedBlocks) -> Array:
    return end.matrices()[1]


def _on_clusters(
    problem: Problem, family: Family, clusters: Int[np.ndarray, " chosen"]
) -> tuple[Array, Array, Array]:
    """The weights of every l-bit of some clusters, with the axes (realization, chosen, place)."""
    (count,) = problem.model.batch_shape
    realization, chosen = np.indices((count, len(clusters))).reshape(2, -1)
    systems = problem.systems(problem.model.cut(family), realization, clusters[chosen])
    basis = systems.basis
    order = pauli.majorana_order(basis.n_sites) if basis.fermionic else None

    def of_systems(some: Systems) -> tuple[Array, Array, Array]:
        end = with_unitaries(some)
        U = blank_failures(_unitaries(end.state), end.status <= Status.L_MAX)
        return _weights(U, basis.spins(), order)

    cost = Cost(_BYTES * basis.size**2 + unitary_bytes(systems))
    require_memory(
        cost.work,
        f"Expanding the l-bits of {basis.n_sites} sites",
        basis.fewer_sites(size_of_matrix, IN_CLUSTERS),
    )
    found = over_pieces(of_systems, systems, realization.shape, cost)
    return reshaped(found, 1, (count, len(clusters)))


def _profiles(result: FlowResult) -> tuple[Array, Array, Array]:
    """Each l-bit from the largest cluster in which its site is most central."""
    problem = Problem.of_result(result).flattened()
    n_sites, shape = result.basis.n_sites, (result.status.size, result.basis.n_sites)
    what = f"The weight of each of {n_sites} l-bits on each site"
    require_memory(64 * result.status.size * n_sites**2, what, at_most(n_sites, "sites", 2))
    by_site = jnp.zeros((*shape, n_sites), result.l.dtype)
    by_order = jnp.zeros((*shape, problem.cover.largest.size + 1), result.l.dtype)
    overlap = jnp.zeros(shape, result.l.dtype)
    missing = np.ones(n_sites, bool)
    for family in problem.cover.counts:
        cluster, place = family.central()
        if (sites := np.flatnonzero(missing & (cluster >= 0))).size:
            clusters, chosen = np.unique(cluster[sites], return_inverse=True)
            found = [x[:, chosen, place[sites]] for x in _on_clusters(problem, family, clusters)]
            by_site = by_site.at[:, sites[:, None], family.sites[cluster[sites]]].set(found[0])
            by_order = by_order.at[:, sites, : family.size + 1].set(found[1])
            overlap = overlap.at[:, sites].set(found[2])
            missing[sites] = False
    return reshaped((by_site, by_order, overlap), 1, result.status.shape)


@jax.jit
def _fit_decay(weights: Array, distance: Array, noise: float) -> tuple[Array, Array]:
    used = (distance > 0) & (weights > noise)

    def centred(values: Array) -> Array:
        return jnp.where(used, values - jnp.mean(values, -1, where=used, keepdims=True), 0)

    x = centred(jnp.broadcast_to(distance, weights.shape).astype(weights.dtype))
    y = centred(jnp.log(jnp.where(used, weights, 1)))
    xx, xy, yy = (jnp.sum(a * b, -1) for a, b in ((x, x), (x, y), (y, y)))
    length = jnp.where(xy < 0, -xx / xy, jnp.inf)
    return jnp.where(xx > 0, length, jnp.nan), jnp.where(xx > 0, xy**2 / (xx * yy), jnp.nan)


def lbits(result: FlowResult) -> LBits:
    """Where each l-bit tau_n = U^dagger Z_n U has its weight, and how fast that decays.

    Each tau_n is expanded in Pauli strings, whose weights are their squared coefficients. For the
    matrix of an l-bit, see ``flow_operator``.

    The expansion has 4^N terms, so this suits about 10 sites. With ``Windows`` it runs in each
    window, on a chain or a lattice of any size. The length is then fitted inside one window. It
    misses the slow tail and comes out too short, so it is not ``resolved``, and a warning says so.
    A realization that failed gives NaN.

    Args:
        result: The flow of all sectors of a model.

    Returns:
        An ``LBits``, with ``weight_by_site`` (..., N, N), ``overlap`` (..., N) and ``length``
        (..., N).

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0), scheme=jf.Exact())
        >>> profiles = jf.lbits(result)
        >>> np.allclose(profiles.weight_by_order.sum(-1), 1)
        True
        >>> print(np.round(profiles.overlap, 2))
        [1.   0.69 0.84 0.71]
    """
    scheme = require_result(result).scheme
    result.basis.require_spins("lbits")
    if not scheme.has_clusters and result.n_up is not None:
        raise ValueError("lbits are operators on all sectors; flow with n_up=None.")
    by_site, by_order, overlap = _profiles(result)
    result.trust().warn_of_profiles(in_windows=not scheme.is_whole(result.basis))
    noise = max(10 * result.settings.off_tol, 1e-7) ** 2
    fit = _fit_decay(by_site, result.basis.lattice.distances(), noise)
    fields = (blank_failures(x, finished(result)) for x in (by_site, by_order, overlap, *fit))
    return LBits(*fields, resolved=result.is_exact)  # type: ignore[misc, arg-type]
