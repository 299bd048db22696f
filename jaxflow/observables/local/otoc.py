"""The out-of-time-order correlator."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.models.base import Model
from jaxflow.observables.local.base import Bounds, Letters, Need, Observable, checked_pairs
from jaxflow.observables.local.solution import FreeSolution, Solution
from jaxflow.schemes.base import Scheme
from jaxflow.spins.space import Space
from jaxflow.support.matrices import adjoint, product, squared

_INSTEAD = "measure the correlation or the autocorrelation"


class _Pairs(NamedTuple):
    moved: Int[np.ndarray, " first"]
    """The distinct sites whose Z is evolved."""
    first: Int[np.ndarray, " row"]
    """For each pair, the number of its first site among those."""
    second: Int[np.ndarray, " row"]


class OutOfTimeOrder(Observable):
    """Tr(Z_i(t) Z_j Z_i(t) Z_j) / D for pairs of sites."""

    name = "otoc"
    axes = ("distance",)
    needs = Need.LEVELS
    beyond_clusters = 1.0
    has_infinite_time = False

    @classmethod
    def standard(cls, model: Model, scheme: Scheme, operator: Letters = (None, None)) -> Self:
        """From the middle of the lattice outwards along one line, as far as a cluster reaches."""
        model.basis.require_spins("The otoc", _INSTEAD)
        middle, *others = model.basis.lattice.radius()
        pairs = np.array([(middle, site) for site in others], int).reshape(-1, 2)
        held = np.logical_and.accumulate(scheme.cover(model).fits(pairs))
        if not held.any():
            raise ValueError(
                f"The otoc needs two sites along the first axis; use {scheme.larger(model)}."
            )
        return cls(pairs[held])

    @classmethod
    def on_sites(cls, sites: object, basis: Space) -> Self:
        basis.require_spins("The otoc", _INSTEAD)
        return cls(checked_pairs(sites, basis))

    def bounds(self, basis: Space) -> Bounds:
        return -1.0, 1.0

    def tables(self, basis: Space, rows: Int[np.ndarray, "row 2"]) -> _Pairs:
        moved, first = np.unique(rows[:, 0], return_inverse=True)
        return _Pairs(moved, first, rows[:, 1])

    @staticmethod
    def on_free_cluster(solution: FreeSolution, pairs: Int[Array, "row 2"]) -> Array:
        p = solution.transfer(*pairs.T)
        return (1 - 2 * p) ** 2

    @staticmethod
    def on_cluster(solution: Solution, pairs: _Pairs) -> Float[Array, "time row"]:
        levels, spins = solution.levels, solution.spins
        assert levels is not None

        def at_time(t: Float[Array, ""]) -> Float[Array, " row"]:
            W = levels.propagator(t)

            def with_every_site(z: Float[Array, " configuration"]) -> Float[Array, " site"]:
                weights = squared(product(adjoint(W) * z, W))
                return jnp.mean(product(spins, weights) * spins, -1)

            return jax.lax.map(with_every_site, spins[pairs.moved])[pairs.first, pairs.second]

        return jax.lax.map(jax.checkpoint(at_time), solution.times.finite.astype(spins.dtype))
