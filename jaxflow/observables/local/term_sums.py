"""The mean of a model or of a list of terms, such as the energy.

Each product is measured on the clusters as a number of its own. The weighted sum is taken last.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Inexact, Int

from jaxflow.batches.arrays import library
from jaxflow.geometry.covers import Family
from jaxflow.geometry.lattice import Sites, padded
from jaxflow.models.products import ProductModel
from jaxflow.models.static import StaticModel
from jaxflow.models.transition_sums import TransitionModel
from jaxflow.observables.local.base import Bounds, Group, Observable
from jaxflow.observables.local.expectations import Actions, Expectation
from jaxflow.spins.qudit_space import QuditSpace
from jaxflow.spins.space import Action, Space

Factors = str | tuple[tuple[int, int], ...]
"""The letters of a product of spins, or the states after and before each factor on qudits."""


class _Products(NamedTuple):
    """An operator as the real part of a weighted sum of products."""

    factors: list[Factors]
    sites: list[Sites]
    weights: Inexact[Array, "*batch product"]


def _with_adjoints(diagonal: Array, flipping: Array) -> Inexact[Array, "*batch product"]:
    """The weights of the products. One that flips stands for its adjoint too."""
    xp = library(diagonal, flipping)
    return xp.concatenate([xp.asarray(diagonal), 2 * xp.asarray(flipping)], -1)


def _of_spins(operator: ProductModel) -> _Products:
    catalogue, coefficients, amplitudes = operator.products()
    factors: list[Factors] = ["z" * len(sites) for sites in catalogue.products]
    for ladder in catalogue.ladders:
        letters = {site: x for x, sites in zip("z+-", ladder, strict=True) for site in sites}
        factors.append("".join(letters[site] for site in ladder.sites))
    sites = [*catalogue.products, *(ladder.sites for ladder in catalogue.ladders)]
    return _Products(factors, sites, _with_adjoints(coefficients, amplitudes))


def _of_qudits(operator: TransitionModel) -> _Products:
    diagonal, flipping, coefficients, amplitudes = operator.transitions()
    factors: list[Factors] = [
        tuple(pair for pair in zip(after, before, strict=True) if pair[0] >= 0)
        for listed in (diagonal, flipping)
        for after, before in zip(listed.after.tolist(), listed.before.tolist(), strict=True)
    ]
    sites = [*diagonal.supports, *flipping.supports]
    return _Products(factors, sites, _with_adjoints(coefficients, amplitudes))


def _action(basis: Space, factors: Factors, sites: list[int]) -> Action:
    if isinstance(factors, str):
        return basis.action(factors, sites[: len(factors)])
    assert isinstance(basis, QuditSpace)
    matrices = {sites[0]: np.eye(basis.qudits[sites[0]])}  # the constant has no other factor
    for site, (after, before) in zip(sites, factors, strict=False):
        states = np.arange(basis.qudits[site])
        matrices[site] = 1.0 * np.outer(states == after, states == before)
    return basis.action_of_matrices(matrices)


class TermSum(Expectation):
    """The mean of a Hermitian ``operator``, which has the realizations of the model."""

    def __init__(self, operator: StaticModel) -> None:
        if isinstance(operator, TransitionModel):
            factors, sites, self.weights = _of_qudits(operator)
        else:
            assert isinstance(operator, ProductModel)
            factors, sites, self.weights = _of_spins(operator)
        index = {kind: k for k, kind in enumerate(dict.fromkeys(factors))}
        self._kinds = tuple(index)
        self._kind_of_number = np.array([index[kind] for kind in factors])
        # A short row repeats its first site. The constant is measured on the site 0.
        rows = padded(sites)
        Observable.__init__(self, np.where(rows < 0, np.maximum(rows[:, :1], 0), rows))

    @property
    def key(self) -> tuple:
        return type(self), self.sites.tobytes(), self._kinds, self._kind_of_number.tobytes()

    def bounds(self, basis: Space) -> Bounds:
        return -np.inf, np.inf

    def groups(self, family: Family) -> list[Group]:
        """Each row of a group ends with the number of its kind of product."""
        holders = family.holding(family.joined(self.sites))
        places = holders.places[:, : self.sites.shape[1]]
        rows = np.column_stack([places, self._kind_of_number[holders.row]])
        return [Group.of(holders._replace(places=rows))]

    def tables(self, basis: Space, rows: Int[np.ndarray, "row member"]) -> Actions:
        basis.require_room_to_list(32 * len(rows))
        actions = [_action(basis, self._kinds[kind], sites) for *sites, kind in rows.tolist()]
        return Actions.of(actions, hermitian=False)
