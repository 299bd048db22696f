"""Overlapping bands of nearby levels, in which the late steps of a wide flow are cheap.

A flow removes the elements between distant levels first. After a few steps, a level turns only
towards its neighbours in energy, so that a band around it decides its row of the rotation.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxflow.solver.rotations import Matrix
from jaxflow.support.matrices import product

_COUNT = 5
"""The number of bands. Each overlaps half of the next, and so holds a third of the levels."""
_NEAR = 0.2
"""Two levels are near if at most this share of a band's levels lies between them."""


class Bands(NamedTuple):
    """The bands of one matrix. A level's rank is its place in the order of the energies."""

    order: Int[Array, " rank"]
    """The row of the matrix that has each rank."""
    ranks: Int[Array, " row"]

    @classmethod
    def of(cls, energies: Float[Array, " row"]) -> "Bands":
        order = jnp.argsort(energies).astype(np.int32)
        rows = jnp.arange(len(order), dtype=np.int32)
        return cls(order, jnp.zeros_like(order).at[order].set(rows))

    @property
    def _side(self) -> int:
        """The number of levels in one band."""
        return 2 * len(self.order) // (_COUNT + 1)

    @property
    def _starts(self) -> Int[np.ndarray, " band"]:
        """The lowest rank of each band."""
        return np.linspace(0, len(self.order) - self._side, _COUNT).round().astype(np.int32)

    @property
    def _rows(self) -> Int[Array, "band level"]:
        """The rows of the matrix that each band holds."""
        return self.order[self._starts[:, None] + np.arange(self._side, dtype=np.int32)]

    def distant(self) -> Bool[Array, "row column"]:
        """Whether each pair of levels is too far apart to turn within the bands."""
        return jnp.abs(self.ranks[:, None] - self.ranks) > int(_NEAR * self._side)

    def cut(self, H: Matrix) -> Inexact[Array, "band level level"]:
        """The block of H in each band, without the elements between distant levels."""
        rows = self._rows
        return jnp.where(self.distant(), 0, H)[rows[:, :, None], rows[:, None, :]]

    def after(self, rotations: Inexact[Array, "band level level"], U: Matrix) -> Matrix:
        """U after the rotations of the bands. Each row follows the band that it lies deepest in."""
        ranks = np.arange(len(self.order))
        middles = self._starts + (self._side - 1) / 2
        band = np.abs(ranks[:, None] - middles).argmin(1)
        places = (band * self._side + ranks - self._starts[band]).astype(np.int32)
        turned = product(rotations, U[self._rows]).reshape(-1, len(U))
        return turned[jnp.asarray(places)[self.ranks]]
