"""The random numbers behind every random model: a function of the key and of k alone.

They are those of ``jax.random`` with its defaults and float64. They are built from the Threefry
cipher itself, because ``jax.random`` changes its stream with the precision and with several global
settings, some of which it reads only when the caller's own ``jit`` is lowered.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import threefry_2x32
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from jaxflow.support.arguments import choice, integer, is_traced
from jaxflow.support.machine import at_most, require_memory
from jaxflow.support.sizes import power_of_two_above

GOLDEN = (math.sqrt(5) - 1) / 2
_FEWEST_DRAWN = 1 << 14
KeyWords = UInt32[Array, "2"]
Fields = Callable[[KeyWords, int], Float[Array, " site"]]
_KINDS_OF_KEY = ("threefry2x32", "rbg", "unsafe_rbg")


def _words(key: KeyWords, counters: Int[ArrayLike, "..."]) -> UInt32[Array, "2 ..."]:
    """64 random bits for each counter, as (high, low) on a first axis. They also serve as a key."""
    counters = jnp.asarray(counters, np.uint32)
    return threefry_2x32(key, jnp.stack([jnp.zeros_like(counters), counters]))


def _fraction(words: UInt32[Array, "2 ..."]) -> Float[Array, "..."]:
    """The first 52 bits as a number from 0 to 1: exact in float64, and rounded in float32."""
    return words[0].astype(float) * 2.0**-32 + (words[1] >> 12).astype(float) * 2.0**-52


def _uniform(key: KeyWords, size: int) -> Float[Array, " size"]:
    return 2 * _fraction(_words(key, np.arange(size))) - 1


def _gaussian(key: KeyWords, size: int) -> Float[Array, " size"]:
    words = _words(key, np.arange(size))
    u = _fraction(words)
    if u.dtype == np.float64:
        return math.sqrt(2) * jax.lax.erf_inv(2 * u + math.nextafter(-1, 0))
    # float32 resolves a tail only as a distance from 0.
    tail = jax.scipy.special.ndtri(jnp.minimum(u, _fraction(~words)) + 2.0**-54)
    return jnp.where(u < 0.5, tail, -tail)


def _quasiperiodic(key: KeyWords, size: int) -> Float[Array, " size"]:
    phase = _fraction(_words(key, 0))
    if phase.dtype == np.float64:
        return jnp.cos(2 * jnp.pi * (GOLDEN * jnp.arange(size) + phase))
    # Whole turns would use up the digits of float32 on a long chain.
    return jnp.cos(2 * jnp.pi * (jnp.asarray(GOLDEN * np.arange(size) % 1) + phase))


FIELDS: dict[str, Fields] = {
    "uniform": _uniform,
    "gaussian": _gaussian,
    "quasiperiodic": _quasiperiodic,
}


@functools.partial(jax.jit, static_argnums=(0, 3, 4))
def _draw(
    fields: Fields, key: KeyWords, ks: UInt32[Array, " realization"], n_sites: int, n_bonds: int
) -> tuple[Float[Array, "realization site"], Float[Array, "realization bond"]]:
    def realization(k: UInt32[Array, ""]) -> tuple[Float[Array, " site"], Float[Array, " bond"]]:
        own = _words(key, k)
        return fields(_words(own, 0), n_sites), _uniform(_words(own, 1), n_bonds)

    return jax.vmap(realization)(ks)


def _key_words(key: object) -> UInt32[Array | np.ndarray, "2"]:
    """The two words of a Threefry key."""
    if not isinstance(key, np.ndarray | Array):
        return np.array(divmod(integer("key (as a seed)", key, 0, 2**63 - 1), 2**32), np.uint32)
    if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
        if (kind := str(jax.random.key_impl(key))) not in _KINDS_OF_KEY:
            raise ValueError(f"key is of the kind {kind}; pass a Threefry key or an integer seed.")
        key = jax.random.key_data(key)
    if key.dtype == np.uint32 and key.shape == (2,):
        return key
    if key.dtype == np.uint32 and key.shape == (4,):
        # An rbg key holds the Threefry key of its seed twice, and an unsafe_rbg key may not.
        first, second = key[:2], key[2:]
        return jnp.where(jnp.all(first == second), first, threefry_2x32(first, second))
    if key.shape == () and jnp.issubdtype(key.dtype, jnp.integer):
        high = key >> 32 if key.dtype.itemsize == 8 else 0 * key
        return jnp.stack([high.astype(np.uint32), key.astype(np.uint32)])
    raise ValueError(
        f"key has shape {key.shape} and type {key.dtype}; pass one jax.random.key or an integer "
        "seed."
    )


def _indices(realizations: int | range | None) -> range:
    if not isinstance(realizations, range):
        return range(1 if realizations is None else integer("realizations", realizations, 1))
    ends = (realizations[0], realizations[-1]) if realizations else (-1,)
    if min(ends) < 0 or max(ends) >= 2**32:
        raise ValueError(
            f"realizations must be a non-empty range from 0 up to 2**32, got {realizations}."
        )
    return realizations


def unit_draws(
    key: object,
    realizations: int | range | None,
    n_sites: int,
    n_bonds: int,
    fields: str = "uniform",
) -> tuple[Float[Array | np.ndarray, "*batch site"], Float[Array | np.ndarray, "*batch bond"]]:
    """Fields of width 1, shape (R, n_sites), and bond noise in [-1, 1], shape (R, n_bonds).

    The arguments are those of ``random_chain``: ``realizations=None`` gives k = 0 without the axis
    R. The arrays are NumPy's unless they are traced. More sites or bonds leave the first unchanged.
    """
    draw, words, indices = choice("fields", fields, FIELDS), _key_words(key), _indices(realizations)
    require_memory(
        64 * len(indices) * max(n_sites, n_bonds),
        f"Drawing {len(indices)} realizations of {n_sites} sites",
        at_most(len(indices), "realizations") if len(indices) > 1 else at_most(n_sites, "sites"),
    )
    # Padding lets batches of many sizes share one program, and NumPy needs none.
    padded = max(power_of_two_above(len(indices)), _FEWEST_DRAWN // max(n_sites, n_bonds))
    ks = np.resize(np.arange(indices.start, indices.stop, indices.step).astype(np.uint32), padded)
    drawn = _draw(draw, words, ks, n_sites, n_bonds)
    on_sites, on_bonds = drawn if is_traced(drawn) else jax.device_get(drawn)
    rows = 0 if realizations is None else slice(len(indices))
    return on_sites[rows], on_bonds[rows]


def check_broadcast(drawn: tuple[int, ...], **parameters: ArrayLike) -> None:
    """Refuse parameters that do not broadcast against each other and the realizations ``drawn``."""
    batch, against = drawn, [f"realizations={count}" for count in drawn]
    for name, value in parameters.items():
        shape = np.shape(value)
        try:
            batch = np.broadcast_shapes(batch, shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {shape}, which does not broadcast against "
                f"{' and '.join(against)}. Pass one number, or one for each realization; to scan "
                f"its values, give it an axis of its own, with shape {shape + (1,) * len(batch)}."
            ) from None
        if shape:
            against.append(f"{name} of shape {shape}")
