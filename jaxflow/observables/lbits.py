"""The l-bits tau_n = U^dagger Z_n U: where their weight lies, and how fast it decays."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.chain_flow import flow
from jaxflow.machine import require_memory
from jaxflow.models.chain import require_chain
from jaxflow.observables.pieces import in_pieces
from jaxflow.observables.replay import blank_failures, finished, require_result
from jaxflow.observables.rotation import Rotation
from jaxflow.results import FlowResult
from jaxflow.schemes.dense import product
from jaxflow.schemes.windows import Windows, cut_windows, window_sites
from jaxflow.spins import pauli
from jaxflow.spins.basis import Basis

_BYTES = 64
"""For each element of an l-bit's matrix."""


class LBits(NamedTuple):
    """After the realizations comes the axis n of the l-bit. Its Pauli weights add up to 1."""

    weight_by_site: Array
    """(..., n, j): the weight of the Pauli strings that act on site j."""
    weight_by_order: Array
    """(..., n, k): the weight of those that act on exactly k sites."""
    overlap: Array
    """Tr(tau_n Z_n) / 2^N."""
    length: Array
    """xi of the fit weight_by_site = c exp(-|j - n| / xi) over j != n; inf if nothing decays."""
    fit_quality: Array
    """R^2 of that fit to the logarithms. Both are NaN if under two distances rise above noise."""


@jax.jit
def _weights(U: Array, spins: Array) -> tuple[Array, Array, Array]:
    n_sites, batch = len(spins), U.shape[:-2]

    def of_site(z: Array) -> tuple[Array, Array, Array]:
        tau = product(U.mT * z, U)
        # Add up the three Pauli matrices of each site: what remains is the weight of each support.
        weights = pauli.expand(tau, pauli.ORTHONORMAL) ** 2
        for site in range(n_sites):
            digits = weights.reshape(*batch, 2**site, 4, -1)
            weights = jnp.stack([digits[..., 0, :], jnp.sum(digits[..., 1:, :], -2)], -2)
        weights, acts = weights.reshape(*batch, -1), spins < 0
        orders = jax.nn.one_hot(jnp.sum(acts, 0), n_sites + 1, dtype=U.dtype)
        overlap = jnp.mean(jnp.diagonal(tau, axis1=-2, axis2=-1) * z, -1)
        return product(weights, acts.T.astype(U.dtype)), product(weights, orders), overlap

    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, len(batch)), jax.lax.map(of_site, spins))


def _dense_weights(result: FlowResult) -> tuple[Array, Array, Array]:
    basis = result.basis
    if basis.n_up is not None:
        raise ValueError("lbits are operators on all sectors; flow with n_up=None.")
    require_memory(
        _BYTES * basis.size**2,
        f"Expanding the l-bits of {basis.n_sites} sites",
        "Use the scheme Windows, which gives them along a chain of any length.",
    )

    def of_piece(piece: FlowResult) -> tuple[Array, Array, Array]:
        return _weights(Rotation(piece, "lbits").matrix, basis.spins())

    return in_pieces(of_piece, result, result.status.shape, _BYTES * basis.size**2)


def _window_weights(result: FlowResult, scheme: Windows) -> tuple[Array, Array, Array]:
    """Each l-bit from the window in which its site is most central."""
    basis, settings, width = result.basis, result.settings, scheme.span(result.basis)
    pieces = cut_windows(require_chain(result.model, "Windows"), width)
    l_max = result.l_max
    l_max = None if l_max is None else jnp.broadcast_to(l_max[..., None], pieces.batch_shape)
    windows = flow(pieces, result.generator, scheme.inner, l_max=l_max, **vars(settings))
    by_site, by_order, overlap = _dense_weights(windows)

    n, sites = np.arange(basis.n_sites), window_sites(basis, width)
    first = n - (width - 1) // 2
    first = first % basis.n_sites if basis.periodic else np.clip(first, 0, len(sites) - 1)
    place = (n - first) % basis.n_sites
    spread = jnp.zeros((*result.status.shape, len(n), len(n)), by_site.dtype)
    spread = spread.at[..., n[:, None], sites[first]].set(by_site[..., first, place, :])
    return spread, by_order[..., first, place, :], overlap[..., first, place]


def site_distances(basis: Basis) -> np.ndarray:
    """|j - n| for all pairs; on a ring, the short way round."""
    apart = np.abs(np.arange(basis.n_sites) - np.arange(basis.n_sites)[:, None])
    return np.minimum(apart, basis.n_sites - apart) if basis.periodic else apart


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
    """The profile of every l-bit. For the matrix of one, see ``flow_operator``.

    The expansion has 4^N terms, so this suits about 10 sites. With ``Windows`` it runs in each
    window, along a chain of any length. A realization that failed gives NaN. It warns if the scheme
    resolves too few distances for the tails and the length.
    """
    scheme = require_result(result).scheme
    if isinstance(scheme, Windows):
        by_site, by_order, overlap = _window_weights(result, scheme)
    else:
        by_site, by_order, overlap = _dense_weights(result)
    result.trust().warn_of_profiles()
    noise = max(10 * result.settings.off_tol, 1e-7) ** 2
    fit = _fit_decay(by_site, site_distances(result.basis), noise)
    return LBits(*(blank_failures(x, finished(result)) for x in (by_site, by_order, overlap, *fit)))
