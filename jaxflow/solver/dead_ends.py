"""Two ways in which a scheme that drops terms flows on without end, and how they are noticed.

Both need a generator that is no power of d. The solver looks for them every few steps.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxflow.generators import evaluate
from jaxflow.schemes.equations import FlowEquation, State
from jaxflow.solver.status import Status

STEPS_BETWEEN_LOOKS = 32
_MOST_LOOKS = 32
"""A dead end must last for this many looks before it ends a flow."""
_RESONANT = 10
"""A pair is locked only if its element exceeds its difference by this factor."""
_SPINNING = 10
"""A locked pair turns by this many radians while an ordinary element decays by one e-fold."""
_IDLE_E_FOLDS = 100
"""A flow stands still if its elements had the time to decay by this much, and did not."""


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

    def has_lasted(self) -> Bool[Array, ""]:
        """Whether the solver has spent a long run of steps on this one pair."""
        return self.looks >= _MOST_LOOKS

    def is_endless(self) -> Bool[Array, ""]:
        """Whether it has also spun on far beyond the turn that would free it in an exact flow."""
        return self.has_lasted() & (self.turned > 2 * np.pi)

    def after_look(self, spin: Float[Array, " pair"], elapsed: Float[Array, ""]) -> "Lock":
        """This lock if it still holds, or else the tightest. ``spin`` is 0 for a free pair."""
        held = Lock(self.pair, self.looks + 1, self.turned + spin[self.pair] * elapsed)
        new = Lock(jnp.argmax(spin).astype(self.pair.dtype), 0 * self.looks, 0 * self.turned)
        return jax.tree.map(functools.partial(jnp.where, spin[self.pair] > 0), held, new)


class Standstill(NamedTuple):
    """A stretch in which I2_off does not fall, although the generator acts on its elements.

    ``Truncated`` drops a part of the generator, and what is left need not lower I2_off.
    """

    least: Float[Array, ""]
    """The I2_off at which the stretch began."""
    looks: Int[Array, ""]
    e_folds: Float[Array, ""]
    """By how much a typical element would have decayed meanwhile, on its own."""

    def is_endless(self) -> Bool[Array, ""]:
        return (self.looks >= _MOST_LOOKS) & (self.e_folds > _IDLE_E_FOLDS)

    def after_look(self, i2_off: Float[Array, ""], e_folds: Float[Array, ""]) -> "Standstill":
        """This stretch with ``e_folds`` more, or a new one if I2_off has fallen."""
        longer = Standstill(self.least, self.looks + 1, self.e_folds + e_folds)
        new = Standstill(i2_off, 0 * self.looks, jnp.zeros_like(self.e_folds))
        return jax.tree.map(functools.partial(jnp.where, i2_off < 0.99 * self.least), new, longer)


class DeadEnds(NamedTuple):
    """What the looks at a flow have found so far."""

    lock: Lock
    standstill: Standstill
    seen_at: Float[Array, ""]
    """The l of the last look."""

    @classmethod
    def none(cls, dtype: np.dtype) -> "DeadEnds":
        count, zero = jnp.zeros((), jnp.int32), jnp.zeros((), dtype)
        return cls(Lock(count, count, zero), Standstill(zero + jnp.inf, count, zero), zero)

    def after_look(self, system: FlowEquation, y: State, l: Array, rate: Array) -> "DeadEnds":
        """With a look at the state y. An ordinary element decays at ``rate``."""
        pairs, elapsed = system.pairs(y), l - self.seen_at
        d, size = pairs.d.ravel(), jnp.abs(pairs.elements).ravel()
        if not d.size:
            return self
        g = evaluate(system.generator, d, size**2)

        spin = size * jnp.abs(g)
        is_locked = (size > _RESONANT * jnp.abs(d)) & (spin > _SPINNING * rate)
        lock = self.lock.after_look(jnp.where(is_locked, spin, 0), elapsed)

        decay = jnp.sum(size**2 * d * g) / jnp.sum(size**2)
        standstill = self.standstill.after_look(system.i2_off(y), decay * elapsed)
        return DeadEnds(lock, standstill, l)

    def ending(self, status: Int[Array, ""], must_fall: Bool[Array, ""]) -> Int[Array, ""]:
        """``status``, or that of a dead end. More steps would not help a flow that is locked."""
        is_locked = self.lock.is_endless() | ((status == Status.MAX_STEPS) & self.lock.has_lasted())
        status = jnp.where(self.standstill.is_endless() & must_fall, Status.STALLED.value, status)
        return jnp.where(is_locked, Status.SINGULAR.value, status)
