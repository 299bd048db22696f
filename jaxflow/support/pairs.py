"""What each pair of levels has left to turn, and what round-off lets one say about it.

A pair with the difference d and the element H_uv is the angle |H_uv| / |d| from its eigenstates.
That angle does not depend on how weak the pair is beside the rest of H.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact

TIE = 16
"""Levels within this many round-offs of each other may be equal or split."""
LEVEL_NOISE = 2
"""After a few exact rotations, a level is off by about this many round-offs."""
_NOISE = 4
"""Between two such levels, an element of up to this many round-offs may be noise."""
_NEGLIGIBLE = 0.25
"""An element below this many round-offs turns a pair less than the last digit of a level does."""


def round_off_of(energies: Float[Array, "..."], scale: ArrayLike = 0.0) -> Float[Array, ""]:
    """The last digit of the largest of ``energies``, or of ``scale`` if that is larger."""
    largest = jnp.maximum(jnp.max(jnp.abs(energies)), scale)
    return (jnp.finfo(energies.dtype).eps * largest).astype(energies.dtype)


class Pairs(NamedTuple):
    """The pairs of levels that a flow can couple, in any layout."""

    d: Float[Array, "*pair"]
    """H_uu - H_vv."""
    elements: Inexact[Array, "*pair"]
    """H_uv."""
    round_off: Float[Array, ""]
    """The last digit of a level."""

    @classmethod
    def of_matrix(cls, H: Inexact[Array, "*block row column"], scale: ArrayLike = 0.0) -> "Pairs":
        """All the pairs of Hermitian matrices. A level with itself has the element 0."""
        energies = jnp.diagonal(H, 0, -2, -1).real
        d = energies[..., :, None] - energies[..., None, :]
        elements = jnp.where(jnp.eye(H.shape[-1], dtype=bool), 0, H)
        return cls(d, elements, round_off_of(energies, scale))

    def gaps(self) -> Float[Array, "*pair"]:
        """The distance between the two levels that each pair would have alone."""
        return jnp.sqrt(self.d**2 + 4 * jnp.abs(self.elements) ** 2)

    def are_tied(self) -> Bool[Array, "*pair"]:
        """Whether a pair is so close that only round-off tells its two levels apart."""
        has_no_difference = jnp.abs(self.d) <= TIE * self.round_off
        return has_no_difference & (jnp.abs(self.elements) <= _NOISE * self.round_off)

    def are_open(self, angle_tol: Float[ArrayLike, ""]) -> Bool[Array, "*pair"]:
        """Whether a pair has more than ``angle_tol`` left to turn, and the precision can tell."""
        allowed = angle_tol * jnp.abs(self.d) + _NEGLIGIBLE * self.round_off
        return (jnp.abs(self.elements) > allowed) & ~self.are_tied()

    def are_settled(self, angle_tol: Float[ArrayLike, ""]) -> Bool[Array, ""]:
        """Whether no pair is open. With an infinite ``angle_tol`` none is."""
        return ~jnp.any(self.are_open(angle_tol))


def has_converged(
    H: Inexact[Array, "row column"],
    has_fallen: Bool[Array, ""],
    angle_tol: Float[ArrayLike, ""],
    scale: ArrayLike = 0.0,
) -> Bool[Array, ""]:
    """Whether the I2_off of H ``has_fallen`` and no pair is open. Only then are they looked at."""
    return jax.lax.cond(
        has_fallen, lambda: Pairs.of_matrix(H, scale).are_settled(angle_tol), lambda: has_fallen
    )
