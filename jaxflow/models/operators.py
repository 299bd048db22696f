"""What evolves a small system, as the numbers from which a compiled program builds its matrix."""

import abc
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxflow.spins.edges import Edges
from jaxflow.support import eigensystems
from jaxflow.support.eigensystems import Eigensystem
from jaxflow.support.matrices import product

Matrix = Inexact[Array, "row column"]


class Operator(eqx.Module):
    """Its methods are for one realization."""

    @abc.abstractmethod
    def matrix(self, edges: Edges) -> Matrix: ...

    @staticmethod
    @abc.abstractmethod
    def eigensystem(matrix: Matrix) -> Eigensystem:
        """That of the matrix, or of one of its sectors."""


class Elements(Operator):
    """A sparse H."""

    energies: Float[Array, "*batch configuration"]
    hoppings: Inexact[Array, "*batch edge"]

    def matrix(self, edges: Edges) -> Matrix:
        return edges.matrix(self.energies, self.hoppings)

    @staticmethod
    def eigensystem(matrix: Matrix) -> Eigensystem:
        return eigensystems.of_hermitian(matrix)


class Step(eqx.Module):
    """exp(-i H t) for one step of a drive. Its numbers are those of H t."""

    @abc.abstractmethod
    def after(self, W: Matrix | None, edges: Edges) -> Matrix:
        """This step times the earlier ones W, if there are any."""


class DiagonalStep(Step):
    phases: Float[Array, "*batch configuration"]

    def after(self, W: Matrix | None, edges: Edges) -> Matrix:
        factors = jnp.exp(-1j * self.phases)
        return jnp.diag(factors) if W is None else factors[:, None] * W


class SingleSiteStep(Step):
    """A constant, and h Z + K s+ + conj(K) s- on each spin."""

    constant: Float[Array, "*batch"]
    h: Float[Array, "*batch site"]
    K: Inexact[Array, "*batch site"]

    def _on_each_site(self) -> Inexact[Array, "site 2 2"]:
        square = self.h**2 + (self.K * self.K.conj()).real
        # Near 0 the series stand in, because the root has no derivative there.
        small = square < jnp.finfo(square.dtype).eps ** 0.5
        angle = jnp.sqrt(jnp.where(small, 1, square))
        cos = jnp.where(small, 1 - square / 2, jnp.cos(angle))
        sinc = jnp.where(small, 1 - square / 6, jnp.sin(angle) / angle)
        H = jnp.array([[self.h, self.K], [self.K.conj(), -self.h]])
        return jnp.moveaxis(jnp.eye(2, dtype=cos.dtype)[..., None] * cos - 1j * sinc * H, -1, 0)

    def after(self, W: Matrix | None, edges: Edges) -> Matrix:
        size = 2 ** self.h.shape[-1]
        phase = jnp.exp(-1j * self.constant)

        def turn(W: Matrix, u: Inexact[Array, "2 2"]) -> tuple[Matrix, None]:
            """Turn the leading site of the rows, and move it to their end."""
            up, down = W.reshape(2, size // 2, size)
            turned = [u[0, 0] * up + u[0, 1] * down, u[1, 0] * up + u[1, 1] * down]
            return jnp.stack(turned, 1).reshape(size, size), None

        turns = self._on_each_site()
        start = phase * (jnp.eye(size, dtype=turns.dtype) if W is None else W)
        return jax.lax.scan(turn, start, turns)[0]


class DenseStep(Step):
    elements: Elements

    def after(self, W: Matrix | None, edges: Edges) -> Matrix:
        levels = eigensystems.of_hermitian(self.elements.matrix(edges))
        own = levels.propagator(jnp.ones((), levels.energies.dtype))
        return own if W is None else product(own, W)


class Period(Operator):
    """The unitary of one period of a drive. Its levels are the phases that a period gives."""

    steps: Sequence[Step]

    def matrix(self, edges: Edges) -> Matrix:
        W = self.steps[0].after(None, edges)
        for step in self.steps[1:]:
            W = step.after(W, edges)
        return W

    @staticmethod
    def eigensystem(matrix: Matrix) -> Eigensystem:
        return eigensystems.of_unitary(matrix)
