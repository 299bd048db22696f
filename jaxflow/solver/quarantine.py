"""Keeping a failed computation out of a reverse-mode gradient.

Masking a value gives it a zero cotangent, but on the way back 0 * inf is NaN, which then spreads
to every parameter that the computation shares with others. Whether it failed is known only at its
end. So each input passes a gate that hands out a token, and the outputs are sealed with the
tokens: the cotangent of a token carries the verdict back to its gate.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array


def _with_token(x: Array) -> tuple[Array, Array]:
    return x, jnp.zeros((), jnp.float32)


_gate = jax.custom_vjp(_with_token)
_gate.defvjp(
    lambda x: (_with_token(x), None),
    lambda _, cotangents: (jnp.where(cotangents[1] > 0, 0, cotangents[0]),),
)

_seal = jax.custom_vjp(lambda x, token, failed: x)
_seal.defvjp(
    lambda x, token, failed: (x, failed),
    lambda failed, cotangent: (cotangent, failed.astype(jnp.float32), None),
)


def quarantined(function: Callable[..., Any], failed: Callable[[Any], Array], *args: Any) -> Any:
    """``function(*args)``, with a zero gradient if its value has ``failed``."""
    floats, rest = eqx.partition(args, eqx.is_inexact_array)
    leaves, structure = jax.tree.flatten(floats)
    gated, tokens = zip(*map(_gate, leaves), strict=True)
    value = function(*eqx.combine(jax.tree.unflatten(structure, gated), rest))
    token, verdict = sum(tokens), failed(jax.lax.stop_gradient(value))
    return jax.tree.map(lambda x: _seal(x, token, verdict) if eqx.is_inexact_array(x) else x, value)


def one_copy_each(tree: Any) -> Any:
    """``tree``, with all its floats batched if ``vmap`` batches any.

    Otherwise the cotangents of a shared input are added up before they reach its gate.
    """
    floats, rest = eqx.partition(tree, eqx.is_inexact_array)
    firsts = [jnp.isnan(x.ravel()[:1]).any() for x in jax.tree.leaves(floats)]
    tie = functools.reduce(jnp.logical_or, firsts)
    return eqx.combine(jax.tree.map(lambda x: jnp.where(tie, x, x), floats), rest)
