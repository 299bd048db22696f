"""The ODE of one realization, as a scheme hands it to the solver."""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxflow.batches.arrays import constant, namespace
from jaxflow.generators import Generator
from jaxflow.models.flip_range import least_above_zero
from jaxflow.models.static import StaticModel
from jaxflow.spins.edges import accumulate, take
from jaxflow.spins.space import Listing, Space
from jaxflow.support.matrices import rms
from jaxflow.support.pairs import Pairs

State = Any
"""The pytree of arrays that a system integrates."""


Resolvent = Callable[[Array], Callable[[State], State]]


class FlowEquation(eqx.Module):
    """The ODE of one realization."""

    generator: Generator
    scale: Array
    """The energy against which ``atol`` and the default steps are measured."""

    @abc.abstractmethod
    def field(self, y: State) -> State:
        """dy/dl."""

    @abc.abstractmethod
    def i2_off(self, y: State) -> Array:
        """I2_off, up to a constant factor."""

    @abc.abstractmethod
    def pairs(self, y: State) -> Pairs:
        """The difference and the element of each pair of levels that the flow can couple."""

    @abc.abstractmethod
    def unpack(self, y: State) -> Any:
        """H(l)."""

    def weakest_flip(self, y0: State) -> Array:
        """The size of the weakest flip at the start. By default elements of 0 are no flips."""
        return least_above_zero(jnp.abs(self.pairs(y0).elements).ravel())

    def decay(self, y: State) -> State:
        """The rate -d(dy/dl)/dy at which each element of y decays by itself, where it is stiff."""
        return jax.tree.map(lambda _: jnp.zeros_like(self.scale), y)

    def resolvent(self, y: State) -> Resolvent:
        """h -> (x -> (1 + h K)^-1 x), where -K is the stiff part of the Jacobian at y."""
        decay = self.decay(y)
        return lambda h: (
            lambda x: jax.tree.map(lambda k, x: x / (1 + h * jnp.maximum(k, 0)), decay, x)
        )

    def error(self, y0: State, y1: State, error: State, rtol: Array, atol: Array) -> Array:
        """A step's error over what is allowed. By default every leaf is an energy."""
        sizes = jax.tree.map(
            lambda y, e: rms(e / (atol * self.scale + rtol * jnp.abs(y))), y1, error
        )
        # Leaf by leaf, or the many off-diagonal elements would dilute the error of the energies.
        return functools.reduce(jnp.maximum, jax.tree.leaves(sizes))


class EdgeValues(NamedTuple):
    """H and eta on configurations and on the edges u < v."""

    energies: Array
    elements: Array
    eta: Array


class EdgeEquation(FlowEquation):
    """A flow whose H and eta are sparse matrices."""

    @abc.abstractmethod
    def values(self, y: State) -> EdgeValues:
        """H and eta in the state y, on the edges of the scheme's ``graph``."""


def energy_scale(*energies: Array, rank: int = 0) -> Array:
    """The largest root mean square among ``energies``, free of overflow; 1 if all vanish.

    The first ``rank`` axes are realizations.
    """
    xp = namespace(energies[0])
    rows = [
        xp.abs(constant(x)).reshape(*x.shape[:rank], math.prod(x.shape[rank:])) for x in energies
    ]
    largest = functools.reduce(xp.maximum, [xp.max(x, -1, initial=0) for x in rows])
    unit = xp.where(largest == 0, 1, largest)
    means = [xp.sum((x / unit[..., None]) ** 2, -1) / max(x.shape[-1], 1) for x in rows]
    return xp.where(largest == 0, 1, unit * xp.sqrt(functools.reduce(xp.maximum, means)))


def centred_elements(
    model: StaticModel, basis: Space, listing: Listing
) -> tuple[Float[Array, " d"], Inexact[Array, " edge"], Float[Array, " d"], Float[Array, ""]]:
    """The energies less their sector's mean, the hoppings, those means, and the energy per site.

    A flow runs without the means. They cannot affect it, but would loosen its tolerance.
    """
    rest, field = model.without_uniform_field()
    energies, hoppings = rest.energies_of(basis, listing.spins), rest.hoppings_of(basis, listing)
    fixed, sizes = jax.lax.stop_gradient(energies), [sector.size for sector in basis.sectors()]
    if len(sizes) == 1:
        means = jnp.mean(fixed, keepdims=True)
    else:
        sector = basis.sector_number(basis.n_up_of(listing.spins, axis=0))
        means = take(accumulate(len(sizes), sector, fixed) / np.array(sizes, fixed.dtype), sector)
    energies -= means
    means += field * jnp.sum(listing.spins, 0, energies.dtype)
    return energies, hoppings, means, energy_scale(energies / basis.n_sites**0.5, hoppings)
