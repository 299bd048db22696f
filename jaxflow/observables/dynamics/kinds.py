"""The observables of Z that depend on time, each declared once."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.geometry.boxes import Boxes
from jaxflow.models.states import Start
from jaxflow.observables.pieces.observable import Need, Observable, Setting
from jaxflow.observables.pieces.piece import Piece
from jaxflow.schemes.advice import wider
from jaxflow.schemes.base import squared
from jaxflow.support.matrices import adjoint, product


class Magnetization(Observable):
    """<Z_i> after a quench."""

    name = "magnetization"
    bounds = (-1.0, 1.0)

    @staticmethod
    def on_piece(piece: Piece, sites: Int[Array, "place 1"]) -> Float[Array, "time place"]:
        return product(piece.probabilities, piece.spins[sites[:, 0]].T)


class Imbalance(Magnetization):
    """The mean over the sites of Z_i(0) <Z_i(t)>."""

    name = "imbalance"
    axes = ()
    bounds = Observable.bounds

    def shares(self, start: Start) -> Float[Array, "realization site"]:
        return start.z / start.z.shape[-1]


class Correlation(Observable):
    """<Z_i Z_j> - <Z_i> <Z_j> after a quench."""

    name = "correlation"
    axes = ("distance",)
    further_variables = ("correlation_size",)

    @classmethod
    def standard(cls, setting: Setting) -> Self:
        """All the pairs, up to the last distance at which every pair shares a box."""
        lattice = setting.basis.lattice
        shape = np.array(lattice.shape)
        sides = np.array(setting.boxes.sides)
        longest = np.where(lattice.closed, shape // 2, shape - 1)
        reach = int(np.min(sides - 1, where=sides - 1 < longest, initial=longest.sum()))
        if reach == 0:
            remedy = wider(setting.boxes)
            raise ValueError(f"The correlation needs neighbours to share a window; use {remedy}.")
        span = np.minimum(longest, reach)
        steps = np.indices((2 * span + 1).tolist()).reshape(len(span), -1).T - span
        pairs = [lattice.pairs(step) for step in steps if 0 < np.abs(step).sum() <= reach]
        return cls(np.unique(np.sort(np.concatenate(pairs)), axis=0))

    @staticmethod
    def on_piece(piece: Piece, pairs: Int[Array, "place 2"]) -> Float[Array, "time place"]:
        first, second = piece.spins[pairs.T]
        p = piece.probabilities
        return product(p, (first * second).T) - product(p, first.T) * product(p, second.T)

    def summaries(self, values: Float[np.ndarray, "... pair"], boxes: Boxes) -> list[np.ndarray]:
        """The mean over the pairs at each distance, of the correlation and of its size."""
        distances = boxes.lattice.diameters(self.sites)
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
    """Tr(Z_i(t) Z_i) / D."""

    name = "autocorrelation"
    needs = Need.LEVELS
    bounds = (-1, 1)

    @staticmethod
    def on_piece(piece: Piece, sites: Int[Array, "place 1"]) -> Float[Array, "time place"]:
        levels, times = piece.levels, piece.times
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

        return jax.lax.map(of_site, piece.spins[sites[:, 0]]).T
