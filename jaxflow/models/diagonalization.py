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


def _on_device(models: Model, basis: Space) -> Float[Array, "*batch level"]:
    """The levels of each sector in turn, for as many realizations at once as the device holds."""
    levels = []
    for sector in basis.sectors():
        cost = Cost(_COPIES * models.dtype.itemsize * sector.size**2, 8 * sector.size)
        levels.append(over_batch(_of_one, sector, models, models.batch_shape, cost))
    return jnp.concatenate(levels, -1)


def _on_host(models: Model, basis: Space) -> Float[Array, "*batch level"]:
    """The levels by NumPy, which is quicker on a CPU since it skips the vectors."""

    def of_one(k: tuple[int, ...]) -> Float[np.ndarray, " level"]:
        matrices = map((models[k] if k else models).matrix_in, basis.sectors())
        return np.concatenate([spectrum_on_host(np.asarray(H)) for H in matrices])

    batch, cost = models.batch_shape, Cost(32 * basis.largest_sector().size ** 2)
    rows = side_by_side([functools.partial(of_one, k) for k in np.ndindex(batch)], models, cost)
    return jnp.asarray(np.reshape(rows, (*batch, basis.size)), np.finfo(models.dtype).dtype)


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
    return spectrum_in(chain, chain.sector(n_up))


def spectrum_in(chain: Model, basis: Space) -> Float[Array, "*batch level"]:
    """``exact_spectrum`` in ``basis``, which may be any of the ``sectors``."""
    require_dense_memory(basis.largest_sector(), (), chain.dtype)
    on_host = machine.on_cpu() and not (chain.is_driven or is_traced(chain) or is_compiling())
    spectrum = jnp.sort((_on_host if on_host else _on_device)(chain, basis))
    failed = jnp.isnan(spectrum).any(-1, keepdims=True)
    if not is_traced(failed) and failed.any():
        warn(
            f"The eigensolver failed its check for {failed.sum()} of {failed.size} realizations, "
            "whose spectra are NaN. Check the model for NaN. Update jax and NumPy, or run with "
            "JAX_PLATFORMS=cpu.",
            ConvergenceWarning,
        )
    return jnp.where(failed, jnp.nan, spectrum)
