"""The entanglement entropy across a cut."""

import math
from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxflow.geometry.covers import Cover, Family
from jaxflow.geometry.graph import Graph
from jaxflow.models.base import Model
from jaxflow.observables.local.base import Bounds, Group, Letters, Observable, TablesWithWorkspace
from jaxflow.observables.local.solution import Solution
from jaxflow.schemes.base import Scheme
from jaxflow.spins.edges import Indices
from jaxflow.spins.space import Space
from jaxflow.support import machine
from jaxflow.support.arguments import integer
from jaxflow.support.eigensystems import squared_singular_values
from jaxflow.support.integer_rows import with_width
from jaxflow.support.lapack import one_at_a_time
from jaxflow.support.scatter import picked

_MOST_SITES_IN_ONE_BLOCK = 10
"""Up to here the Schmidt matrix is not split by sector, which would only add to the compiling."""
_MOST_CONFIGURATIONS_FILLED_UP = 256


def _filled_up(block: Int[np.ndarray, "row column"], basis: Space) -> Int[np.ndarray, "_ _"]:
    """A Schmidt matrix with zeros added, up to a shape that every cut of ``basis`` has.

    All the cuts then share one program, and compiling takes far longer than the larger matrices.
    """
    half = math.prod(sorted(basis.states)[(basis.n_sites + 1) // 2 :])
    shape = min(half, basis.size), min(math.prod(basis.states) // min(basis.states), basis.size)
    added = [(0, max(wanted - own, 0)) for wanted, own in zip(shape, block.shape, strict=True)]
    return np.pad(block, added, constant_values=basis.size)


class Entropy(TablesWithWorkspace):
    """The von Neumann entropy in nats of some of the sites."""

    blocks: Sequence[Int[Indices, "_inside _outside"]]
    """The place of each element of the Schmidt matrix in the state; past its end for a zero."""
    signs: Int[Indices, " configuration"]

    @classmethod
    def of(
        cls, basis: Space, inside: Bool[np.ndarray, " site"], shares_program: bool = False
    ) -> "Entropy":
        """The entropy of the sites ``inside``. Several cuts may share one program."""
        spins = basis.spins()
        up = spins > 0
        halves = [basis.labels_on(np.flatnonzero(side)) for side in (inside, ~inside)]
        split = basis.n_up is not None and basis.n_sites > _MOST_SITES_IN_ONE_BLOCK
        shares = split * basis.n_up_of(spins[inside], axis=0)
        blocks = []
        for share in np.unique(shares):
            places = np.flatnonzero(shares == share)
            rows, columns = (np.unique(half[places], return_inverse=True)[1] for half in halves)
            block = np.full((rows.max() + 1, columns.max() + 1), basis.size, np.int32)
            block[rows, columns] = places
            # The two sides have one entropy, so a cut and its mirror image share a program.
            blocks.append(block if block.shape[0] <= block.shape[1] else block.T)
        if shares_program and basis.size <= _MOST_CONFIGURATIONS_FILLED_UP and not split:
            blocks = [_filled_up(block, basis) for block in blocks]
        # The chosen fermions are moved to the front, past the others before them.
        passed = np.cumsum(up & ~inside[:, None], 0, np.int8) * up * inside[:, None]
        return cls(blocks, (1 - 2 * (basis.fermionic * passed.sum(0) % 2)).astype(np.int8))

    def bytes_per_state(self) -> int:
        """A GPU holds four complex matrices for each state. A CPU takes one state at a time."""
        return 0 if machine.on_cpu() else 4 * 16 * sum(block.size for block in self.blocks)

    def __call__(self, states: Inexact[Array, "*batch configuration"]) -> Float[Array, "*batch"]:
        sound = jnp.all(jnp.isfinite(states), -1)
        states = jnp.where(sound[..., None], states * self.signs, 0)
        states = jnp.concatenate([states, jnp.zeros_like(states[..., :1])], -1)
        weights_of = jnp.vectorize(squared_singular_values, signature="(m,n)->(k)")
        weights = [one_at_a_time(weights_of, picked(states, (..., block))) for block in self.blocks]
        p = jnp.concatenate(weights, -1)
        return jnp.where(sound, -jnp.sum(p * jnp.log(jnp.where(p > 0, p, 1)), -1), jnp.nan)


class Entanglement(Observable):
    """The entropy of the sites in ``region``."""

    name = "entanglement"
    axes = ()
    has_infinite_time = False

    def __init__(self, region: Sequence[int]) -> None:
        super().__init__(np.array(region))

    @classmethod
    def standard(cls, model: Model, scheme: Scheme, operator: Letters = (None, None)) -> Self:
        """The entropy of the first half of the sites."""
        return cls(range(model.n_sites // 2))

    @classmethod
    def on_sites(cls, sites: object, basis: Space) -> Self:
        """``sites`` lists the region, or is the number of sites from the start that lie in it."""
        if np.ndim(sites) == 0:  # type: ignore[arg-type]
            return cls(range(integer("cut", sites, 1, basis.n_sites - 1)))
        region = basis.check_sites(sites)
        integer("The number of sites in the region", len(region), 1, basis.n_sites - 1)
        return cls(region)

    def bounds(self, basis: Space) -> Bounds:
        """The entropy is at most the logarithm of the number of states on either side."""
        each = np.log(basis.states)
        inside = each[self.sites].sum()
        return 0.0, min(inside, each.sum() - inside)

    def groups(self, family: Family) -> list[Group]:
        """The clusters that lie on both sides of the cut, by which of their sites lie inside.

        Where the family has several cuts, each row is filled up with -1 to the size of a cluster.
        """
        inside = np.isin(family.sites, self.sites)
        divided = np.flatnonzero(inside.any(-1) & ~inside.all(-1))
        patterns, pattern = np.unique(inside[divided], axis=0, return_inverse=True)
        groups = []
        for k, places in enumerate(patterns):
            cluster = divided[pattern.ravel() == k]
            row = np.flatnonzero(places)[None]
            row = with_width(row, family.size) if len(patterns) > 1 else row
            groups.append(Group(row, cluster, 0 * cluster, 0 * cluster))
        return groups

    def unheld(self, cover: Cover) -> Int[np.ndarray, " number"]:
        """The entropy is missed if a bond reaches across the cut, and no cluster does."""
        bonds = np.array(cover.largest.lattice.bonds, int).reshape(-1, 2)
        is_divided = bool(np.any(np.isin(bonds, self.sites).sum(-1) == 1))
        return np.flatnonzero([is_divided and not any(map(self.groups, cover.counts))])

    def watched_sites(self, graph: Graph) -> Int[np.ndarray, "1 member"]:
        """The sites of the bonds that the cut divides."""
        bonds = np.array(graph.bonds, int).reshape(-1, 2)
        divided = bonds[np.isin(bonds, self.sites).sum(-1) == 1]
        return np.unique(divided)[None] if divided.size else self.sites[:, :1]

    def cause(self, values: Float[np.ndarray, " unresolved"], size: int) -> str:
        most = size // 2 * math.log(2)
        if values.mean() > most / 2:
            return "the entropy nears what a cluster can hold, and saturates too early"
        return super().cause(values, size)

    def tables(self, basis: Space, rows: Int[np.ndarray, "1 member"]) -> Entropy:
        inside = np.isin(np.arange(basis.n_sites), rows)
        return Entropy.of(basis, inside, shares_program=bool(np.any(rows < 0)))

    @staticmethod
    def on_cluster(solution: Solution, entropy: Entropy) -> Float[Array, "time 1"]:
        assert solution.states is not None
        return entropy(solution.states)[:, None]
