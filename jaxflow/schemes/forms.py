"""The kinds of matrix that flow to their end by rotations: Hermitian ones, and unitaries."""

import abc
import math
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact

from jaxflow.support import lanes
from jaxflow.support.matrices import adjoint, product, squared
from jaxflow.support.pairs import Pairs, round_off_of

Matrix = Inexact[Array, "row column"]


def _angle_over_sine() -> list[float]:
    """The coefficients of theta / sin(theta) in powers of 1 - cos(theta), up to a right angle."""
    x = (np.polynomial.chebyshev.chebpts1(7) + 1) / 2
    theta = np.arccos(1 - x)
    return np.polynomial.polynomial.polyfit(x, theta / np.sin(theta), 6).tolist()


class Form(eqx.Module):
    has_ordered_levels: ClassVar[bool] = False
    """Whether the levels lie on a line, and not on a circle, so that they can be sorted."""
    has_lanes: ClassVar[bool] = False
    """Whether its methods take the layout of ``support/lanes.py``."""

    @abc.abstractmethod
    def pairs(self, M: Matrix) -> tuple[Float[Array, "row column"], Matrix]:
        """The gap and the element of the Hermitian pair that turns as each pair of M does."""

    @abc.abstractmethod
    def remainder(self, M: Matrix, scale: ArrayLike) -> Pairs:
        """The pairs of a nearly diagonal M at little cost. They have the sizes of ``pairs``."""

    @abc.abstractmethod
    def conjugated(self, X: Matrix, M: Matrix) -> Matrix:
        """(1 + X) M (1 + X)^dagger."""


class HermitianForm(Form):
    """A Hermitian matrix, or many of them side by side in lanes."""

    has_lanes: ClassVar[bool] = True
    has_ordered_levels: ClassVar[bool] = True

    def pairs(self, H: Matrix) -> tuple[Float[Array, "row column"], Matrix]:
        energies = lanes.diagonal(H).real
        return energies[:, None] - energies, H

    def remainder(self, H: Matrix, scale: ArrayLike) -> Pairs:
        largest = jnp.maximum(jnp.max(jnp.abs(lanes.diagonal(H).real), 0), scale)
        return Pairs(self.pairs(H)[0], lanes.off_diagonal(H), jnp.finfo(H.dtype).eps * largest)

    def conjugated(self, X: Matrix, H: Matrix) -> Matrix:
        """(1 + X) H (1 + X)^dagger, Hermitian to the last bit."""
        left = lanes.product(X, H)
        half = left + lanes.product(left, lanes.adjoint(X)) / 2
        return H + (half + lanes.adjoint(half))


class UnitaryForm(Form):
    def pairs(self, W: Matrix) -> tuple[Float[Array, "row column"], Matrix]:
        """Write W as its diagonal phases times exp(-i K), and take the elements from K.

        To first order that is Wegner's generator for a unitary. But the elements of W multiply over
        separate parts of a system, while those of K add up, as the flow needs to stay local.
        """
        roots = jnp.exp(0.5j * jnp.angle(jnp.diagonal(W)))
        G = (roots.conj() ** 2)[:, None] * W
        one = jnp.eye(len(W), dtype=W.dtype)
        x = one - (G + adjoint(G)) / 2
        x2 = product(x, x)
        x3 = product(x2, x)
        c = _angle_over_sine()
        higher = product(x3, c[4] * x + c[5] * x2 + c[6] * x3)
        K = product(0.5j * (G - adjoint(G)), c[0] * one + c[1] * x + c[2] * x2 + c[3] * x3 + higher)
        half_gaps = roots.conj()[:, None] * roots
        elements = K * half_gaps.conj()
        return half_gaps.imag - half_gaps.imag.T, (elements + adjoint(elements)) / 2

    def remainder(self, W: Matrix, scale: ArrayLike) -> Pairs:
        values = jnp.diagonal(W)
        distances = jnp.sqrt(squared(values[:, None] - values))
        elements = jnp.where(jnp.eye(len(W), dtype=bool), 0, W)
        return Pairs(distances, elements, round_off_of(distances, math.pi))

    def conjugated(self, X: Matrix, W: Matrix) -> Matrix:
        left = W + product(X, W)
        return left + product(left, adjoint(X))
