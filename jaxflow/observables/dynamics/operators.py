"""Any product of single-site operators, and the out-of-time-order correlator."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.ensembles.neighbours import pairs_of
from jaxflow.models.terms import check_operator
from jaxflow.observables.pieces.observable import Need, Observable, Setting
from jaxflow.observables.pieces.piece import Piece
from jaxflow.schemes.advice import wider
from jaxflow.schemes.base import squared
from jaxflow.spins.products import action, is_hermitian
from jaxflow.spins.space import Space
from jaxflow.support.matrices import adjoint, product


class _Actions(NamedTuple):
    """Each operator takes a configuration to ``weights`` times the one at ``targets``."""

    targets: Int[np.ndarray, "place configuration"]
    weights: Inexact[np.ndarray, "place configuration"]
    hermitian: bool


class Expectation(Observable):
    """The mean of a product of ``letters``, on each row of sites."""

    name = "expectation"
    axes = ("row",)
    beyond_windows = None

    def __init__(self, operator: object, basis: Space) -> None:
        self.letters, sites = check_operator(operator, basis)
        super().__init__(sites)
        self.hermitian = all(is_hermitian(self.letters, x, basis.fermionic) for x in sites.tolist())
        if self.hermitian:
            self.bounds = (-1.0, 1.0)

    @classmethod
    def standard(cls, setting: Setting) -> Self:
        """One letter stands on each site, and two on each bond as ``jaxflow.bonds`` gives it."""
        basis = setting.basis
        letters = setting.operator or ("n" if basis.fermionic else "x")
        if len(letters) > 2:
            raise ValueError(
                f"operator is {letters!r}; give one letter for each site, or two for each bond."
            )
        if setting.rows is not None:
            return cls((letters, setting.rows), basis)
        sites = pairs_of(basis.lattice) if len(letters) == 2 else range(basis.n_sites)
        return cls((letters, sites), basis)

    @property
    def key(self) -> tuple:
        return *super().key, self.letters

    def tables(self, basis: Space, places: Int[np.ndarray, "place member"]) -> _Actions:
        actions = [action(self.letters, sites, basis) for sites in places.tolist()]
        targets, weights = map(np.array, zip(*actions, strict=True))
        return _Actions(targets, weights, self.hermitian)

    @staticmethod
    def on_piece(piece: Piece, actions: _Actions) -> Inexact[Array, "time place"]:
        def expectations(states: Inexact[Array, "state configuration"]) -> Array:
            def of_one(row: tuple[Array, Array]) -> Inexact[Array, " state"]:
                targets, weights = row
                values = jnp.sum(states[:, targets].conj() * weights * states, -1)
                return values.real if actions.hermitian else values + 0j

            return jax.lax.map(of_one, (actions.targets, actions.weights)).T

        return piece.mean(expectations)


class _Pairs(NamedTuple):
    moved: Int[np.ndarray, " first"]
    """The distinct sites whose Z is evolved."""
    first: Int[np.ndarray, " place"]
    """For each pair, its place among those."""
    second: Int[np.ndarray, " place"]


class OutOfTimeOrder(Observable):
    """Tr(Z_i(t) Z_j Z_i(t) Z_j) / D."""

    name = "otoc"
    axes = ("distance",)
    needs = Need.LEVELS
    bounds = (-1.0, 1.0)
    beyond_windows = 1.0
    has_infinite_time = False

    @classmethod
    def standard(cls, setting: Setting) -> Self:
        """From the middle of the lattice along its first axis, as far as a box reaches."""
        lattice = setting.basis.lattice
        middle = (np.array(lattice.shape) - 1) // 2
        reach = min(setting.boxes.sides[0] - 1, lattice.shape[0] // 2)
        if reach == 0:
            raise ValueError(
                f"The otoc needs two sites along the first axis; use {wider(setting.boxes)}."
            )
        steps = np.outer(np.arange(1, reach + 1), np.eye(len(middle), dtype=int)[0])
        ends = np.broadcast_arrays(lattice.site_at(middle), lattice.site_at(middle + steps))
        return cls(np.stack(ends, -1))

    def tables(self, basis: Space, places: Int[np.ndarray, "place 2"]) -> _Pairs:
        moved, first = np.unique(places[:, 0], return_inverse=True)
        return _Pairs(moved, first, places[:, 1])

    @staticmethod
    def on_piece(piece: Piece, pairs: _Pairs) -> Float[Array, "time place"]:
        levels, spins = piece.levels, piece.spins
        assert levels is not None

        def at_time(t: Float[Array, ""]) -> Float[Array, " place"]:
            W = levels.propagator(t)

            def with_every_site(z: Float[Array, " configuration"]) -> Float[Array, " site"]:
                weights = squared(product(adjoint(W) * z, W))
                return jnp.mean(product(spins, weights) * spins, -1)

            return jax.lax.map(with_every_site, spins[pairs.moved])[pairs.first, pairs.second]

        return jax.lax.map(jax.checkpoint(at_time), piece.times.finite.astype(spins.dtype))
