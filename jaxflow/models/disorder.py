"""Random chains, in the literature's units."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.arguments import choice, finite_array, integer, is_traced
from jaxflow.machine import require_memory
from jaxflow.models.chain import XXZChain, check_geometry

_GOLDEN = (math.sqrt(5) - 1) / 2
_FEWEST_DRAWN = 1 << 14


def _uniform(key: Array, size: int) -> Array:
    return jax.random.uniform(key, (size,), minval=-1.0, maxval=1.0)


def _gaussian(key: Array, size: int) -> Array:
    return jax.random.normal(key, (size,))


def _quasiperiodic(key: Array, size: int) -> Array:
    return jnp.cos(2 * jnp.pi * (_GOLDEN * jnp.arange(size) + jax.random.uniform(key)))


FIELDS: dict[str, Callable[[Array, int], Array]] = {
    "uniform": _uniform,
    "gaussian": _gaussian,
    "quasiperiodic": _quasiperiodic,
}


@functools.partial(jax.jit, static_argnums=(0, 3, 4))
def _draw(fields: Any, key: Array, ks: Array, n_sites: int, n_bonds: int) -> tuple[Array, Array]:
    def realization(k: Array) -> tuple[Array, Array]:
        field_key, bond_key = jax.random.split(jax.random.fold_in(key, k))
        return fields(field_key, n_sites), _uniform(bond_key, n_bonds)

    return jax.vmap(realization)(ks)


def _as_key(key: Any) -> Array:
    if isinstance(key, np.ndarray | Array):
        if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
            return jnp.asarray(key)
        if key.dtype == np.uint32 and key.shape == (2,):
            return jax.random.wrap_key_data(jnp.asarray(key))
        if key.shape == () and jnp.issubdtype(key.dtype, jnp.integer):
            return jax.random.key(key)
        raise ValueError(f"key has shape {key.shape}; pass one jax.random.key or an integer seed.")
    return jax.random.key(integer("key (as a seed)", key, 0, 2**63 - 1))


def random_chain(
    key: Any,
    n_sites: int,
    disorder: Any,
    realizations: int | range | None = None,
    anisotropy: Any = 1.0,
    periodic: bool = False,
    *,
    fields: str = "uniform",
    tilt: Any = 0.0,
    bond_disorder: Any = 0.0,
) -> XXZChain:
    """H = sum_i b_i (Sx_i Sx_{i+1} + Sy_i Sy_{i+1} + anisotropy Sz_i Sz_{i+1}) + w_i Sz_i.

    With S = Pauli / 2, this is h = w / 2, J = b / 2 and Jzz = anisotropy b / 4.
    Realization k depends on ``key`` and k alone, and its fields scale with ``disorder``.

    Args:
        key: A ``jax.random.key`` or an integer seed.
        n_sites: N.
        disorder: W. An array broadcasts against the realizations' axis.
        realizations: A count, or a ``range`` of indices k. None gives k = 0 with no leading axis.
        anisotropy: 1 for Heisenberg, 0 for XX.
        periodic: Whether the chain is a ring.
        fields: ``"uniform"`` in [-W, W], ``"gaussian"`` with standard deviation W, or
            ``"quasiperiodic"``: W cos(2 pi i (sqrt(5) - 1) / 2 + a random phase).
        tilt: Adds tilt (i - (N - 1) / 2) to w_i.
        bond_disorder: b_i is uniform in [1 - bond_disorder, 1 + bond_disorder].
    """
    basis = check_geometry("n_sites", integer("n_sites", n_sites, 2), periodic)
    draw = choice("fields", fields, FIELDS)
    key = _as_key(key)
    W = finite_array("disorder", disorder)
    spread = finite_array("bond_disorder", bond_disorder)
    for name, value in (("disorder", disorder), ("bond_disorder", bond_disorder)):
        if not is_traced(value) and np.any(np.asarray(value) < 0):
            raise ValueError(f"{name} is a width and must be at least 0, got {value}.")
    indices = realizations
    if not isinstance(indices, range):
        indices = range(1 if realizations is None else integer("realizations", realizations, 1))
    if not indices or min(indices[0], indices[-1]) < 0:
        raise ValueError(f"realizations must be a non-empty range from 0 up, got {realizations}.")
    require_memory(
        64 * len(indices) * n_sites, f"Drawing {len(indices)} chains", "Take fewer realizations."
    )

    # Padding lets batches of many sizes share one program, and NumPy needs none.
    padded = max(1 << (len(indices) - 1).bit_length(), _FEWEST_DRAWN // n_sites)
    ks = np.resize(np.arange(indices.start, indices.stop, indices.step).astype(np.uint32), padded)
    slope, ratio = finite_array("tilt", tilt), finite_array("anisotropy", anisotropy)
    values = *_draw(draw, key, ks, n_sites, basis.n_bonds), W, spread, slope, ratio
    shapes, bonds, *numbers = values if is_traced(values) else jax.device_get(values)
    rows = 0 if realizations is None else slice(len(indices))
    W, spread, slope, ratio = (number[..., None] for number in numbers)
    ramp = slope * (np.arange(n_sites, dtype=shapes.dtype) - (n_sites - 1) / 2)
    b = 1 + spread * bonds[rows]
    return XXZChain((W * shapes[rows] + ramp) / 2, b / 2, ratio * b / 4, periodic)


def random_heisenberg(
    key: Any,
    n_sites: int,
    disorder: Any,
    realizations: int | range | None = None,
    anisotropy: Any = 1.0,
    periodic: bool = False,
) -> XXZChain:
    """H = sum_i S_i . S_{i+1} + w_i Sz_i, with w_i uniform in [-disorder, disorder].

    The standard model of many-body localization; the arguments are those of ``random_chain``.
    """
    return random_chain(key, n_sites, disorder, realizations, anisotropy, periodic)
