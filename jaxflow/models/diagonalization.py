"""Exact diagonalization, for comparison. No flow calls it."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.models.base import Model, check_model, require_dense_memory
from jaxflow.spins.space import Space
from jaxflow.support.arguments import is_compiling, is_traced
from jaxflow.support.eigensystems import of_hermitian, of_unitary, spectrum_on_host
from jaxflow.support.errors import ConvergenceWarning, warn


def exact_spectrum(chain: Model, n_up: int | None = None) -> Array:
    """The eigenvalues of a model, by dense diagonalization of each sector and with no flow.

    A realization whose eigensolver fails its check gives NaN, and outside ``jit`` a warning.

    Args:
        chain: Any model. The quasi-energies of a drive are given from -pi / T to pi / T, because
            only a flow's labels fix their branch.
        n_up: One sector, or None for all 2^N levels.

    Returns:
        The levels in ascending order, shape (..., D), where D is the number of configurations.

    Examples:
        >>> pair = jf.XXZChain([1.0, -1.0], J=1.5, Jzz=0.0)
        >>> np.round(jf.exact_spectrum(pair, n_up=1), 6).tolist()
        [-2.5, 2.5]
    """
    basis = check_model(chain).sector(n_up)
    require_dense_memory(basis.largest_sector(), (), chain.dtype)
    batch = chain.batch_shape
    flat = jax.tree.map(lambda x: jnp.reshape(x, (math.prod(batch), *x.shape[len(batch) :])), chain)
    on_host = not (is_traced(flat) or is_compiling())

    def levels(sector: Space) -> Array:
        if chain.is_driven:
            period = flat.time_unit()[:, None]
            phases = jax.lax.map(lambda W: of_unitary(W).energies, flat.to_matrix(sector.n_up))
            return ((phases + np.pi) % (2 * np.pi) - np.pi) / period
        if not on_host:
            return jax.lax.map(lambda one: of_hermitian(one.to_matrix(sector.n_up)).energies, flat)
        matrices = (np.asarray(flat[k].to_matrix(sector.n_up)) for k in range(math.prod(batch)))
        rows = [spectrum_on_host(H) for H in matrices]
        return jnp.asarray(np.reshape(rows, (-1, sector.size)), np.finfo(chain.dtype).dtype)

    spectrum = jnp.sort(jnp.concatenate([levels(sector) for sector in basis.sectors()], -1))
    failed = jnp.isnan(spectrum).any(-1, keepdims=True)
    if not is_traced(failed) and failed.any():
        warn(
            f"The eigensolver failed its check for {failed.sum()} of {failed.size} realizations, "
            "whose spectra are NaN. Update jax and NumPy, or run with JAX_PLATFORMS=cpu.",
            ConvergenceWarning,
        )
    return jnp.where(failed, jnp.nan, spectrum).reshape(*batch, basis.size)
