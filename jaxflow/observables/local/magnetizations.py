"""The observables of Z: its means and its correlations in space and in time."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.geometry.graph import Graph
from jaxflow.models.base import Model
from jaxflow.models.states import Start
from jaxflow.observables.local.base import Letters, Need, Observable, checked_pairs
from jaxflow.observables.local.solution import FreeSolution, Solution
from jaxflow.schemes.base import Scheme, squared
from jaxflow.spins.space import Space
from jaxflow.support.matrices import adjoint, product


class Magnetization(Observable):
    """<Z_i> on each site."""

    name = "magnetization"
    bounds = (-1.0, 1.0)

    @staticmethod
    def on_cluster(solution: Solution, sites: Int[Array, "row 1"]) -> Float[Array, "time row"]:
        return product(solution.probabilities, solution.spins[sites[:, 0]].T)

    @staticmethod
    def on_free_cluster(solution: FreeSolution, sites: Int[Array, "row 1"]) -> Array:
        return solution.coherence(sites[:, 0])


class Imbalance(Magnetization):
    """The mean over the sites of Z_i(0) <Z_i(t)>."""

    name = "imbalance"
    axes = ()
    bounds = Observable.bounds

    def shares(self, start: Start) -> Float[Array, "realization site"]:
        return start.z / start.z.shape[-1]


class Correlation(Observable):
    """<Z_i Z_j> - <Z_i> <Z_j> for pairs of sites."""

    name = "correlation"
    axes = ("distance",)
    further_variables = ("correlation_size",)

    @classmethod
    def standard(cls, model: Model, scheme: Scheme, operator: Letters = (None, None)) -> Self:
        """All the pairs, up to the last distance at which every pair shares a cluster."""
        cover = scheme.cover(model)
        held = np.zeros((0, 2), int)
        for pairs in Graph(model.basis.bonds, model.n_sites).pairs_within():
            if not cover.fits(pairs).all():
                break
            held = pairs
        if not len(held):
            raise ValueError(
                f"The correlation needs neighbours to share a window; use {scheme.larger(model)}."
            )
        return cls(held)

    @classmethod
    def on_sites(cls, sites: object, basis: Space) -> Self:
        return cls(checked_pairs(sites, basis))

    @staticmethod
    def on_cluster(solution: Solution, pairs: Int[Array, "row 2"]) -> Float[Array, "time row"]:
        first, second = solution.spins[pairs.T]
        p = solution.probabilities
        return product(p, (first * second).T) - product(p, first.T) * product(p, second.T)

    @staticmethod
    def on_free_cluster(solution: FreeSolution, pairs: Int[Array, "row 2"]) -> Array:
        first, second = pairs.T
        return (first == second) - squared(solution.coherence(first, second))

    def summaries(self, values: Float[np.ndarray, "... pair"], basis: Space) -> list[np.ndarray]:
        """The mean over the pairs at each distance, of the correlation and of its size."""
        distances = basis.lattice.diameters(self.sites)
        groups = [distances == d for d in range(1, distances.max() + 1)]
        return [
            np.stack([x[..., group].mean(-1) for group in groups], -1)
            for x in (values, np.abs(values))
        ]


def _dephasing(drift: Array, Z: Array, phases: Array) -> Float[Array, " time"]:
    """What i t [drift, Z] adds to the autocorrelation, over t."""
    weights = 1j * (product(drift, Z) - product(Z, drift)) * Z.conj() / len(Z)
    return jnp.sum(product(phases.conj(), weights) * phases, -1).real


class Autocorrelation(Observable):
    """Tr(Z_i(t) Z_i) / D on each site."""

    name = "autocorrelation"
    needs = Need.LEVELS
    bounds = (-1, 1)

    @staticmethod
    def on_cluster(solution: Solution, sites: Int[Array, "row 1"]) -> Float[Array, "time row"]:
        levels, times = solution.levels, solution.times
        assert levels is not None
        phases = levels.phases(times.finite)

        def of_site(z: Float[Array, " configuration"]) -> Float[Array, " time"]:
            Z = product(levels.U * z, adjoint(levels.U))
            weights = squared(Z) / len(z)
            values = jnp.sum(product(phases.real, weights) * phases.real, -1)
            values += jnp.sum(product(phases.imag, weights) * phases.imag, -1)
            values += times.finite.astype(z.dtype) * levels.drifting(_dephasing, Z, phases)
            if times.infinite is None:
                return values
            return jnp.where(times.infinite, jnp.sum(weights * levels.equal_levels()), values)

        return jax.lax.map(of_site, solution.spins[sites[:, 0]]).T

    @staticmethod
    def on_free_cluster(solution: FreeSolution, sites: Int[Array, "row 1"]) -> Array:
        return solution.transfer(sites[:, 0], sites[:, 0])
