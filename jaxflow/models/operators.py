"""What evolves a small system, as the numbers from which a compiled program builds its matrix."""

import abc
import functools
from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxflow.batches.arrays import AnyArray, namespace
from jaxflow.spins.edges import Edges
from jaxflow.spins.site_pairs import SitePairs
from jaxflow.support import eigensystems
from jaxflow.support.eigensystems import Eigensystem
from jaxflow.support.matrices import product

Matrix = Inexact[Array, "row column"]
Action = Callable[[Matrix], Matrix]
"""A unitary, as what it does to the states in the columns of a matrix."""


class Operator(eqx.Module):
    """The numbers that stand for a Hamiltonian or a period. The methods take one realization."""

    @abc.abstractmethod
    def matrix(self, edges: Edges) -> Matrix: ...

    @staticmethod
    @abc.abstractmethod
    def eigensystem(matrix: Matrix) -> Eigensystem:
        """The eigensystem of the matrix, or of one of its sectors."""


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
    def action(self, edges: Edges) -> Action:
        """The step, with all the work done that does not depend on the states."""

    @abc.abstractmethod
    def matrix(self, edges: Edges) -> Matrix: ...


class DiagonalStep(Step):
    phases: Float[Array, "*batch configuration"]

    def action(self, edges: Edges) -> Action:
        return functools.partial(jnp.multiply, jnp.exp(-1j * self.phases)[:, None])

    def matrix(self, edges: Edges) -> Matrix:
        return jnp.diag(jnp.exp(-1j * self.phases))


class SingleSiteStep(Step):
    """A constant, and h Z + K s+ + conj(K) s- on each spin."""

    constant: Float[Array, "*batch"]
    h: Float[Array, "*batch site"]
    K: Inexact[Array, "*batch site"]

    def rotations(self) -> Inexact[AnyArray, "*batch site 2 2"]:
        """The unitary of each spin. This serves a whole batch too."""
        h, K, xp = self.h, self.K, namespace(self.h)
        square = h**2 + (K * K.conj()).real
        # Near 0 the series stand in, because the root has no derivative there.
        small = square < jnp.finfo(square.dtype).eps ** 0.5
        angle = xp.sqrt(xp.where(small, 1, square))
        cos = xp.where(small, 1 - square / 2, xp.cos(angle))
        sinc = -1j * xp.where(small, 1 - square / 6, xp.sin(angle) / angle)
        elements = [cos + sinc * h, sinc * K, sinc * K.conj(), cos - sinc * h]
        return xp.stack(elements, -1).reshape(*h.shape, 2, 2)

    def action(self, edges: Edges) -> Action:
        phase, rotations = jnp.exp(-1j * self.constant), self.rotations()

        def turn(W: Matrix, u: Inexact[Array, "2 2"]) -> tuple[Matrix, None]:
            """Turn the leading site of the rows, and move it to their end."""
            up, down = W.reshape(2, len(W) // 2, -1)
            turned = [u[0, 0] * up + u[0, 1] * down, u[1, 0] * up + u[1, 1] * down]
            return jnp.stack(turned, 1).reshape(W.shape), None

        return lambda W: jax.lax.scan(turn, phase * W, rotations)[0]

    def matrix(self, edges: Edges) -> Matrix:
        rotations = self.rotations()
        half = len(rotations) // 2
        # XLA would compute a single chain of products anew for each element of the matrix.
        phase = jnp.exp(-1j * self.constant).reshape(1, 1)
        first = functools.reduce(jnp.kron, rotations[:half], phase)
        second = functools.reduce(jnp.kron, rotations[half:])
        return jnp.kron(first, second)


def exponential(H: Matrix) -> Matrix:
    """exp(-i H)."""
    levels = eigensystems.of_hermitian(H)
    return levels.propagator(jnp.ones((), levels.energies.dtype))


class PairStep(Step):
    """A constant, and a Hamiltonian on each of some pairs of spins that do not overlap."""

    constant: Float[Array, "*batch"]
    H: Inexact[Array, "*batch pair 4 4"]
    pairs: SitePairs

    def action(self, edges: Edges) -> Action:
        phase, apply = (
            jnp.exp(-1j * self.constant),
            self.pairs.gates(jax.vmap(exponential)(self.H)),
        )
        return lambda W: apply(phase * W)

    def matrix(self, edges: Edges) -> Matrix:
        return self.action(edges)(jnp.eye(len(self.pairs.labels), dtype=self.constant.dtype))


class DenseStep(Step):
    elements: Elements

    def action(self, edges: Edges) -> Action:
        return functools.partial(product, self.matrix(edges))

    def matrix(self, edges: Edges) -> Matrix:
        return exponential(self.elements.matrix(edges))


class Period(Operator):
    """The unitary of one period of a drive. Its levels are the phases that a period gives."""

    steps: Sequence[Step]

    def action(self, edges: Edges) -> Action:
        actions = [step.action(edges) for step in self.steps]
        return lambda W: functools.reduce(lambda W, action: action(W), actions, W)

    def matrix(self, edges: Edges) -> Matrix:
        return Period(self.steps[1:]).action(edges)(self.steps[0].matrix(edges))

    @staticmethod
    def eigensystem(matrix: Matrix) -> Eigensystem:
        return eigensystems.of_unitary(matrix)


class Alternation(Period):
    """A first period, and the ``second`` one with which it takes turns."""

    second: Period
