"""The mean of any product of single-site operators."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact, Int

from jaxflow.ensembles.neighbours import pairs_of
from jaxflow.geometry.covers import Cover, Family
from jaxflow.models.base import Model
from jaxflow.models.terms import check_operator
from jaxflow.observables.local.base import Bounds, Group, Letters, Observable
from jaxflow.observables.local.solution import Solution
from jaxflow.schemes.base import Scheme
from jaxflow.spins.space import Action, Space
from jaxflow.support.scatter import picked


class Actions(NamedTuple):
    """Each operator takes a configuration to the sum of ``weights`` times those at ``targets``."""

    targets: Int[np.ndarray, "row target configuration"]
    weights: Inexact[np.ndarray, "row target configuration"]
    hermitian: bool

    @classmethod
    def of(cls, actions: list[Action], hermitian: bool) -> "Actions":
        """The ``actions`` side by side, filled up to the same number of targets."""
        most = max(len(action.targets) for action in actions)
        filled = [[np.pad(x, ((0, most - len(x)), (0, 0))) for x in action] for action in actions]
        targets, weights = map(np.array, zip(*filled, strict=True))
        return cls(targets, weights, hermitian)


class Expectation(Observable):
    """The mean of a product of ``letters``, on each row of sites."""

    name = "expectation"
    axes = ("row",)
    beyond_clusters = None

    def __init__(self, operator: object, basis: Space) -> None:
        self.letters, sites = check_operator(operator, basis)
        super().__init__(sites)
        self.hermitian = all(basis.spread(self.letters, x).is_hermitian for x in sites.tolist())

    @classmethod
    def standard(cls, model: Model, scheme: Scheme, operator: Letters = (None, None)) -> Self:
        """One letter stands on each site, and two on each bond as ``jaxflow.bonds`` gives it."""
        basis = model.basis
        letters = operator[0] or ("n" if basis.fermionic or "x" not in basis.alphabet else "x")
        if len(letters) > 2:
            raise ValueError(
                f"operator is {letters!r}; give one letter for each site, or two for each bond."
            )
        usual = pairs_of(basis.lattice) if len(letters) == 2 else range(basis.n_sites)
        return cls((letters, usual if operator[1] is None else operator[1]), basis)

    @classmethod
    def on_sites(cls, sites: object, basis: Space) -> Self:
        return cls(sites, basis)

    @property
    def key(self) -> tuple:
        return *super().key, self.letters

    def bounds(self, basis: Space) -> Bounds:
        low, high, _ = np.array([basis.spread(self.letters, x) for x in self.sites.tolist()]).T
        return low, high

    def groups(self, family: Family) -> list[Group]:
        """A cluster must also hold one path between the sites of a row.

        A product does not vanish between distant sites, so each further path would count it again.
        """
        holders = family.holding(family.joined(self.sites))
        return [Group.of(holders._replace(places=holders.places[:, : len(self.letters)]))]

    def unheld(self, cover: Cover) -> Int[np.ndarray, " number"]:
        return np.flatnonzero(~cover.fits(cover.largest.joined(self.sites)))

    def tables(self, basis: Space, rows: Int[np.ndarray, "row member"]) -> Actions:
        actions = [basis.action(self.letters, sites) for sites in rows.tolist()]
        return Actions.of(actions, self.hermitian)

    @staticmethod
    def on_cluster(solution: Solution, actions: Actions) -> Inexact[Array, "time row"]:
        def expectations(states: Inexact[Array, "state configuration"]) -> Array:
            def of_one(row: tuple[Array, Array]) -> Inexact[Array, " state"]:
                targets, weights = row
                kind = 1j if jnp.iscomplexobj(weights) else 1.0
                weights = weights.astype(jnp.result_type(states.real, kind))
                values = jnp.sum(
                    picked(states, (..., targets)).conj() * weights * states[:, None], (1, 2)
                )
                return values.real if actions.hermitian else values + 0j

            return jax.lax.map(of_one, (actions.targets, actions.weights)).T

        return solution.mean(expectations)
