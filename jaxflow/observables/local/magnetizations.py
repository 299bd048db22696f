"""The observables of Z: its means and its correlations in space and in time."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.geometry.graph import Graph
from jaxflow.models.base import Model
from jaxflow.models.states import Start
from jaxflow.observables.local.base import Bounds, Letters, Need, Observable, checked_pairs
from jaxflow.observables.local.solution import FreeSolution, Solution
from jaxflow.schemes.base import Scheme
from jaxflow.spins.space import Space
from jaxflow.support.arguments import is_traced
from jaxflow.support.close_levels import CloseLevels
from jaxflow.support.matrices import adjoint, product, squared


class Magnetization(Observable):
    """<Z_i> on each site."""

    name = "magnetization"

    def bounds(self, basis: Space) -> Bounds:
        return basis.z.min(), basis.z.max()

    @staticmethod
    def on_cluster(solution: Solution, sites: Int[Array, "row 1"]) -> Float[Array, "time row"]:
        return product(solution.probabilities, solution.spins[sites[:, 0]].T)

    @staticmethod
    def on_free_cluster(solution: FreeSolution, sites: Int[Array, "row 1"]) -> Array:
        return solution.coherence(sites[:, 0])


class Imbalance(Magnetization):
    """The mean over the sites of Z_i(0) <Z_i(t)>.

    For qudits it is scaled to start at 1, and the mean of an occupation is taken off its Z_i(0).
    """

    name = "imbalance"
    axes = ()

    def bounds(self, basis: Space) -> Bounds:
        return (-np.inf, np.inf) if basis.qudits else super().bounds(basis)

    def shares(self, start: Start, basis: Space) -> Float[Array, "realization site"]:
        if not basis.qudits:
            return start.z / start.z.shape[-1]
        is_like_a_spin = np.array_equal(basis.z, -basis.z[::-1])
        pattern = start.z if is_like_a_spin else start.z - start.z.mean(-1, keepdims=True)
        norm = (pattern * start.z).sum(-1, keepdims=True)
        if not is_traced(norm) and not norm.all():
            raise ValueError(
                "The initial state has no pattern, and so no imbalance; take a state such as "
                "1, 0, 1, 0, or measure the magnetization."
            )
        return pattern / norm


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

    def bounds(self, basis: Space) -> Bounds:
        """The correlation of a site with itself is a variance."""
        largest = np.ptp(basis.z) ** 2 / 4
        return np.where(self.sites[:, 0] == self.sites[:, 1], 0.0, -largest), largest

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


def _dephasing(close: CloseLevels, times: Array, phases: Array, Z: Array) -> Float[Array, " time"]:
    """What a change among ``close`` levels adds to Tr(W^dagger Z W Z) / D, with W = exp(-i H t)."""

    def trace(weights: Array, factors: Array) -> Array:
        return jnp.sum(product(phases.conj(), weights) * factors, -1)

    turned = Z * product(close.turn, Z).T - product(Z, close.turn) * Z.T
    by_turn = trace(turned, close.own_phases(times, phases))
    by_equal = -1j * times * trace(Z * product(close.among_equal, Z).T, phases)
    return 2 * (by_turn + by_equal).real / len(Z)


def _late_turn(close: CloseLevels, are_split: Array, Z: Array) -> Array:
    """The change of Z in the eigenstates, as those of close levels that ``are_split`` turn."""
    turn = jnp.where(are_split > 0, close.turn, 0)
    return product(turn, Z) - product(Z, turn)


class Autocorrelation(Observable):
    """Tr(Z_i(t) Z_i) / D on each site."""

    name = "autocorrelation"
    needs = Need.LEVELS

    def bounds(self, basis: Space) -> Bounds:
        largest = np.max(basis.z**2)
        return -largest, largest

    @staticmethod
    def on_cluster(solution: Solution, sites: Int[Array, "row 1"]) -> Float[Array, "time row"]:
        levels, times = solution.levels, solution.times
        assert levels is not None
        phases, t = levels.phases(times.finite), times.finite.astype(levels.energies.dtype)

        def of_site(z: Float[Array, " configuration"]) -> Float[Array, " time"]:
            Z = product(levels.U * z, adjoint(levels.U))
            weights = squared(Z) / len(z)
            values = jnp.sum(product(phases.real, weights) * phases.real, -1)
            values += jnp.sum(product(phases.imag, weights) * phases.imag, -1)
            values += levels.drifting(_dephasing, t, phases, Z)
            if times.infinite is None:
                return values
            Z += levels.drifting(_late_turn, 1.0 - levels.equal_levels(), Z)
            kept = jnp.sum(squared(Z) * levels.equal_levels()) / len(z)
            return jnp.where(times.infinite, kept, values)

        return jax.lax.map(of_site, solution.spins[sites[:, 0]]).T

    @staticmethod
    def on_free_cluster(solution: FreeSolution, sites: Int[Array, "row 1"]) -> Array:
        return solution.transfer(sites[:, 0], sites[:, 0])
