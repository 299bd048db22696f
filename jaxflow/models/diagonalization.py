"""Exact diagonalization, for comparison. No flow calls it."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflow.batches.planner import Cost, over_batch, side_by_side
from jaxflow.models.base import Model, check_model, require_dense_memory
from jaxflow.spins.space import Space
from jaxflow.support import machine
from jaxflow.support.arguments import is_compiling, is_traced
from jaxflow.support.eigensystems import spectrum_on_host
from jaxflow.support.errors import ConvergenceWarning, warn

_COPIES = 6
"""The matrices that an eigensolver holds, with its workspace."""


def _of_one(sector: Space, model: Model) -> Float[Array, " level"]:
    return model.exact_levels(sector)


def _on_device(models: Model, sector: Space) -> Float[Array, "*batch level"]:
    """The levels of one sector, for as many realizations at once as the device holds."""
    cost = Cost(_COPIES * models.dtype.itemsize * sector.size**2, 8 * sector.size)
    return over_batch(_of_one, sector, models, models.batch_shape, cost)


def _on_host(models: Model, sector: Space) -> Float[Array, "*batch level"]:
    """The levels of one sector by NumPy, which is quicker on a CPU since it skips the vectors."""
    batch = models.batch_shape

    def of_one(k: tuple[int, ...]) -> Float[np.ndarray, " level"]:
        return spectrum_on_host(np.asarray((models[k] if k else models).to_matrix(sector.n_up)))

    calls = [functools.partial(of_one, k) for k in np.ndindex(batch)]
    rows = side_by_side(calls, models, Cost(32 * sector.size**2))
    return jnp.asarray(np.reshape(rows, (*batch, sector.size)), np.finfo(models.dtype).dtype)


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
    chain = check_model(chain)
    basis = chain.sector(n_up)
    require_dense_memory(basis.largest_sector(), (), chain.dtype)
    on_host = machine.on_cpu() and not (chain.is_driven or is_traced(chain) or is_compiling())
    levels = _on_host if on_host else _on_device
    spectrum = jnp.sort(jnp.concatenate([levels(chain, sector) for sector in basis.sectors()], -1))
    failed = jnp.isnan(spectrum).any(-1, keepdims=True)
    if not is_traced(failed) and failed.any():
        warn(
            f"The eigensolver failed its check for {failed.sum()} of {failed.size} realizations, "
            "whose spectra are NaN. Update jax and NumPy, or run with JAX_PLATFORMS=cpu.",
            ConvergenceWarning,
        )
    return jnp.where(failed, jnp.nan, spectrum)
