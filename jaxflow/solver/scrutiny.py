"""What step control asks of each pair of levels, where norms of the whole H are blind to it."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxflow.generators import evaluate
from jaxflow.schemes.equations import FlowEquation, State
from jaxflow.support.matrices import squared
from jaxflow.support.pairs import Pairs

_ROUND_OFFS = 4
"""A step may always be off by this many round-offs."""


def error_of_angles(
    system: FlowEquation, y: State, error: State, tolerance: Float[Array, ""]
) -> Float[Array, ""]:
    """The largest error of a step in the angle of a pair, over what ``tolerance`` allows."""
    pairs, change = jax.jvp(system.pairs, (y,), (error,))
    gaps = pairs.gaps()
    mixing = jnp.abs(pairs.elements) / jnp.where(gaps > 0, gaps, 1)
    errors = jnp.abs(change.elements) + jnp.where(mixing > 0, mixing * jnp.abs(change.d), 0)
    return jnp.max(errors / (tolerance * gaps + _ROUND_OFFS * pairs.round_off), initial=0)


def still_decaying(
    system: FlowEquation, pairs: Pairs, l: Float[Array, ""], share: Float[Array, ""]
) -> Bool[Array, "*pair"]:
    """The pairs in which an element of any size would not have fallen to ``share`` of it by ``l``.

    A derivative by a weak flip does not shrink with that flip, and so needs this much of a flow.
    """
    if not system.generator.local:  # where levels are sorted, elements may also grow
        return jnp.asarray(False)
    rates = pairs.d * evaluate(system.generator, pairs.d, squared(pairs.elements))
    decays = (rates > 0) & ~pairs.are_tied()
    return decays & (rates * l < -jnp.log(share))
