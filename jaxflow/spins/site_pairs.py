"""Gates on pairs of spins, applied to states by the bits of their labels."""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact, Int

from jaxflow.batches.arrays import AnyArray, namespace
from jaxflow.spins.basis import Basis
from jaxflow.spins.edges import take


class SitePairs(eqx.Module):
    """Pairs of spins that do not overlap. They are data, so that all shapes share one program."""

    bits: Int[Array, "*batch pair 2"]
    """The bits of the two spins in a label. A spin that is left over is paired with 0."""
    labels: Int[Array, "*batch configuration"]
    in_sector: bool = eqx.field(static=True)

    @classmethod
    def of(cls, basis: Basis, sites: Int[AnyArray, "*batch pair 2"]) -> "SitePairs":
        """The pairs of ``sites``, in which the site N stands for no spin."""
        xp = namespace(sites)
        bits = xp.asarray([*map(basis.mask, range(basis.n_sites)), 0])[sites]
        labels = xp.broadcast_to(basis.labels, (*sites.shape[:-2], basis.size))
        return cls(bits, labels, basis.n_up is not None)

    def gates(self, gates: Inexact[Array, "pair 4 4"]) -> Callable[[Array], Array]:
        """The function that applies one gate to each pair, in the columns of a matrix."""
        labels, (first, second) = self.labels, self.bits.T
        flips = jnp.stack([0 * first, second, first, first | second], 1)
        sources = labels ^ flips[..., None]
        if self.in_sector:  # a gate has the element 0 for a source outside the sector
            sources = jnp.minimum(jnp.searchsorted(labels, sources), len(labels) - 1)

        def apply(W: Array, pair: tuple[Array, Array, Array]) -> tuple[Array, None]:
            gate, bits, sources = pair
            row = 2 * (labels & bits[0] != 0) + (labels & bits[1] != 0)
            terms = (gate[row, row ^ k][:, None] * take(W, sources[k]) for k in range(4))
            return functools.reduce(jnp.add, terms), None

        return lambda W: jax.lax.scan(apply, W, (gates, self.bits, sources))[0]
