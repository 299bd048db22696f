"""Keeping a failed computation out of a derivative.

Masking a value gives it a zero cotangent, but on the way back 0 * inf is NaN, which then spreads
to every parameter that the computation shares with others. So the mask must act on its inputs,
although the failure is known only at its end.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxflow.solver.modes import reverse_only

Failed = Callable[[Any], Array]


@eqx.filter_custom_jvp
def guarded_step(args: Any, *, function: Callable[..., Any], failed: Failed) -> Any:
    """``function(*args)``, with a zero derivative in any mode if its value has ``failed``.

    ``function`` must not close over traced values.
    """
    return function(*args)


@guarded_step.def_jvp
def _(primals: Any, tangents: Any, *, function: Any, failed: Failed) -> tuple[Any, Any]:
    (args,), (changes,) = primals, tangents
    is_moved = jax.tree.map(lambda change: change is not None, changes, is_leaf=lambda x: x is None)
    moved, fixed = eqx.partition(args, is_moved, is_leaf=lambda x: x is None)
    value, linear = jax.linearize(lambda moved: function(*eqx.combine(moved, fixed)), moved)
    verdict = failed(value)
    return value, linear(jax.tree.map(lambda change: jnp.where(verdict, 0, change), changes))


def _tie(x: Array) -> Array:
    """A boolean of no meaning, which ``vmap`` batches if it batches ``x``."""
    return jnp.isnan(x.ravel()[:1]).any()


def _with_token(x: Array) -> tuple[Array, Array]:
    return x, jnp.where(_tie(x), jnp.float32(0), 0)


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


def guarded_solve(args: Any, *, function: Callable[..., Any], failed: Failed) -> Any:
    """``function(*args)``, with a zero derivative in reverse mode if its value has ``failed``.

    It serves a checkpointed loop, whose linearization ``guarded_step`` could not batch.
    Each input passes a gate that hands out a token, and the outputs are sealed with the tokens.
    The cotangent of a token carries the verdict back to its gate.
    """
    floats, rest = eqx.partition(args, eqx.is_inexact_array)
    leaves, structure = jax.tree.flatten(floats)
    # Under vmap each lane needs its own copy, or cotangents are added up before their gate.
    tie = functools.reduce(jnp.logical_or, map(_tie, leaves))
    gated, tokens = zip(*(_gate(reverse_only(jnp.where(tie, x, x))) for x in leaves), strict=True)
    value = function(*eqx.combine(jax.tree.unflatten(structure, gated), rest))
    token, verdict = sum(tokens), failed(value)
    floats, rest = eqx.partition(value, eqx.is_inexact_array)
    return eqx.combine(jax.tree.map(lambda x: _seal(reverse_only(x), token, verdict), floats), rest)
