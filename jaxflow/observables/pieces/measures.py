"""What is measured on the states of one system, whether that is the whole model or a window."""

import abc
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.schemes.dense import product
from jaxflow.spins.edges import Indices
from jaxflow.spins.space import Space
from jaxflow.support.lapack import one_at_a_time

_MOST_SITES_IN_ONE_BLOCK = 10
"""Up to here the Schmidt matrix is not split by sector, which would only add to the compiling."""


class Measure(eqx.Module):
    """A quantity of one realization at each time."""

    @abc.abstractmethod
    def __call__(
        self,
        states: Inexact[Array, "time configuration"],
        probabilities: Float[Array, "time configuration"],
    ) -> Float[Array, "time ..."]:
        """At infinite time only the ``probabilities`` have a meaning."""


class Magnetization(Measure):
    """<Z_i>, shape (time, site)."""

    spins: Int[Indices, "site configuration"]

    def __call__(self, states: Array, probabilities: Array) -> Float[Array, "time site"]:
        return product(probabilities, jnp.asarray(self.spins.T, probabilities.dtype))


class Correlations(Measure):
    """<Z_i Z_j> - <Z_i> <Z_j>, shape (time, site, site)."""

    spins: Int[Indices, "site configuration"]

    def __call__(self, states: Array, probabilities: Array) -> Float[Array, "time site site"]:
        Z = jnp.asarray(self.spins, probabilities.dtype)

        def at_one_time(p: Array) -> Array:
            centred = Z - product(Z, p)[:, None]
            return product(centred * p, centred.T)

        return jax.lax.map(at_one_time, probabilities)


class Entropy(Measure):
    """The von Neumann entropy in nats of some of the sites, for states that lie in one sector."""

    blocks: Sequence[Int[Indices, "_inside _outside"]]
    """The place of each element of the Schmidt matrix in the state; past its end for a zero."""
    signs: Int[Indices, " configuration"]

    @classmethod
    def of(cls, basis: Space, inside: tuple[bool, ...]) -> "Entropy":
        up, chosen = basis.spins() > 0, np.array(inside)
        halves = [(1 << np.arange(side.sum())) @ up[side] for side in (chosen, ~chosen)]
        split = basis.n_up is not None and basis.n_sites > _MOST_SITES_IN_ONE_BLOCK
        shares, blocks = split * up[chosen].sum(0), []
        for share in np.unique(shares):
            places = np.flatnonzero(shares == share)
            rows, columns = (np.unique(half[places], return_inverse=True)[1] for half in halves)
            block = np.full((rows.max() + 1, columns.max() + 1), basis.size, np.int32)
            block[rows, columns] = places
            blocks.append(block)
        # The chosen fermions are moved to the front, past the others before them.
        passed = np.cumsum(up & ~chosen[:, None], 0, np.int8) * up * chosen[:, None]
        return cls(blocks, (1 - 2 * (basis.fermionic * passed.sum(0) % 2)).astype(np.int8))

    def __call__(self, states: Array, probabilities: Array | None = None) -> Float[Array, "*batch"]:
        sound = jnp.all(jnp.isfinite(states), -1)
        states = jnp.where(sound[..., None], states * self.signs, 0)
        states = jnp.concatenate([states, jnp.zeros_like(states[..., :1])], -1)
        values = [one_at_a_time(jnp.linalg.svdvals, states[..., block]) for block in self.blocks]
        p = jnp.concatenate(values, -1) ** 2
        return jnp.where(sound, -jnp.sum(p * jnp.log(jnp.where(p > 0, p, 1)), -1), jnp.nan)
