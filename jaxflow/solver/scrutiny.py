"""What step control asks of each pair of levels, where norms of the whole H are blind to it."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxflow.generators import evaluate
from jaxflow.schemes.base import State, System, squared
from jaxflow.support.pairs import Pairs

_ROUND_OFFS = 4
"""A step may always be off by this many round-offs."""
_RESONANT = 10
"""A pair is locked only if its element exceeds its difference by this factor."""
_SPINNING = 10
"""It must also turn by this many radians while an ordinary element decays by one e-fold."""
STEPS_BETWEEN_LOOKS = 32
_MOST_LOOKS = 32


def error_of_angles(
    system: System, y: State, error: State, tolerance: Float[Array, ""]
) -> Float[Array, ""]:
    """The largest error of a step in the angle of a pair, over what ``tolerance`` allows."""
    pairs, change = jax.jvp(system.pairs, (y,), (error,))
    gaps = pairs.gaps()
    mixing = jnp.abs(pairs.elements) / jnp.where(gaps > 0, gaps, 1)
    errors = jnp.abs(change.elements) + jnp.where(mixing > 0, mixing * jnp.abs(change.d), 0)
    return jnp.max(errors / (tolerance * gaps + _ROUND_OFFS * pairs.round_off), initial=0)


def all_have_decayed(
    system: System, pairs: Pairs, l: Float[Array, ""], share: Float[Array, ""]
) -> Bool[Array, ""]:
    """Whether by ``l`` an element of any size would have fallen to ``share`` of it, in each pair.

    A derivative by a weak flip does not shrink with that flip, and so needs this much of a flow.
    """
    if not system.generator.local:  # where levels are sorted, elements may also grow
        return jnp.asarray(True)
    rates = pairs.d * evaluate(system.generator, pairs.d, squared(pairs.elements))
    decays = (rates > 0) & ~pairs.are_tied()
    return ~jnp.any(decays & (rates * l < -jnp.log(share)))


class Lock(NamedTuple):
    """A pair of levels that the rest of H presses together, and that a singular g holds apart.

    The pair then spins at the rate H_uv / d. In an exact flow a quarter turn frees it. A scheme
    that drops terms cannot carry out that turn, and the pair spins on without end.
    """

    pair: Int[Array, ""]
    looks: Int[Array, ""]
    """How often in a row it was found locked."""
    turned: Float[Array, ""]
    """The angle by which it has spun meanwhile."""
    seen_at: Float[Array, ""]
    """The l of the last look."""

    @classmethod
    def none(cls, dtype: np.dtype) -> "Lock":
        count, number = jnp.zeros((), jnp.int32), jnp.zeros((), dtype)
        return cls(count, count, number, number)

    def has_lasted(self) -> Bool[Array, ""]:
        """Whether the solver has spent a long run of steps on this one pair."""
        return self.looks >= _MOST_LOOKS

    def is_endless(self) -> Bool[Array, ""]:
        """Whether it has also spun on far beyond the turn that would free it in an exact flow."""
        return self.has_lasted() & (self.turned > 2 * np.pi)

    def after_look(self, system: System, y: State, l: Array, rate: Array) -> "Lock":
        """This lock if it still holds in the state y, and otherwise the tightest one there is."""
        pairs = system.pairs(y)
        d, size = pairs.d.ravel(), jnp.abs(pairs.elements).ravel()
        if not d.size:
            return self
        spin = size * jnp.abs(evaluate(system.generator, d, size**2))
        is_locked = (size > _RESONANT * jnp.abs(d)) & (spin > _SPINNING * rate)
        tightest = jnp.argmax(jnp.where(is_locked, spin, 0)).astype(self.pair.dtype)
        held = Lock(
            self.pair, self.looks + 1, self.turned + spin[self.pair] * (l - self.seen_at), l
        )
        new = Lock.none(l.dtype)._replace(pair=tightest, seen_at=l)
        return jax.tree.map(functools.partial(jnp.where, is_locked[self.pair]), held, new)
