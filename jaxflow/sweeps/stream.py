"""Which random numbers a sweep draws, so that it never mixes two kinds."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxflow.ensembles.draws import GOLDEN, unit_draws


@functools.partial(jax.jit, static_argnums=(2, 3, 4))
def _draw_float32(key: Any, ks: Any, n_sites: int, n_bonds: int, fields: str) -> Any:
    def realization(k: Any) -> Any:
        on_sites, on_bonds = jax.random.split(jax.random.fold_in(key, k))
        noise = jax.random.uniform(on_bonds, (n_bonds,), minval=-1.0)
        if fields == "gaussian":
            return jax.random.normal(on_sites, (n_sites,)), noise
        if fields == "uniform":
            return jax.random.uniform(on_sites, (n_sites,), minval=-1.0), noise
        turns = GOLDEN * jnp.arange(n_sites) + jax.random.uniform(on_sites)
        return jnp.cos(2 * jnp.pi * turns), noise

    return jax.vmap(realization)(ks)


def _float32_draws(seed: int, indices: range, n_sites: int, n_bonds: int, fields: str) -> Any:
    """What ``jax.random`` gives without float64. Some sweeps that record no stream drew these."""
    with jax.enable_x64(False), jax.threefry_partitionable(True):
        key = jax.random.wrap_key_data(jnp.array([0, seed % 2**32], np.uint32), impl="threefry2x32")
        ks = np.array(indices, np.uint32)
        return jax.device_get(_draw_float32(key, ks, n_sites, n_bonds, fields.lower()))


STREAMS: dict[str, Callable[[int, range, int, int, str], Any]] = {
    "threefry-64": unit_draws,
    "threefry-32": _float32_draws,
}
USUAL = "threefry-64"


class Stream(NamedTuple):
    """A name in ``STREAMS``, and a sample by which another installation can check its own."""

    name: str
    sample: list[float]


def sample_stream(name: str, seed: int, n_sites: int, n_bonds: int, fields: str) -> Stream:
    """The first two fields and the first bond of realizations 0 and 1."""
    if name not in STREAMS:
        raise ValueError(f"This sweep draws from the stream {name!r}; upgrade to a newer jaxflow.")
    on_sites, on_bonds = STREAMS[name](seed, range(2), n_sites, n_bonds, fields)
    return Stream(name, np.hstack([on_sites[:, :2], on_bonds[:, :1]]).ravel().tolist())
