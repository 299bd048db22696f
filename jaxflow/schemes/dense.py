"""The untruncated flow of dense Hermitian matrices. Leading axes are independent blocks."""

import abc
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact, PyTree

from jaxflow.batches.arrays import namespace
from jaxflow.generators import Generator, evaluate
from jaxflow.schemes.base import Defaults
from jaxflow.schemes.equations import FlowEquation, Resolvent, State
from jaxflow.schemes.forms import Form, HermitianForm
from jaxflow.schemes.repulsion import Repulsion
from jaxflow.spins.edges import Edges
from jaxflow.support.matrices import adjoint, product, squared
from jaxflow.support.pairs import Pairs


def conjugate(U: Array, H: Array) -> Array:
    """U H U^dagger (Eq. Hl), Hermitian to the last bit."""
    rotated = product(U, H, adjoint(U))
    return (rotated + adjoint(rotated)) / 2


def diagonal_of(H: Array) -> Array:
    return namespace(H).diagonal(H, axis1=-2, axis2=-1).real


def off_diagonal_weight(H: Array) -> Array:
    """The sum of |H_nk|^2 over n != k (Eq. I2diagoff), without cancellation."""
    xp = namespace(H)
    return xp.sum(xp.where(xp.eye(H.shape[-1], dtype=bool), 0, squared(H)), (-2, -1))


def differences_and_g(generator: Generator, H: Array) -> tuple[Array, Array]:
    """d = H_nn - H_kk and g for all n and k, continued from n < k so that eta = H g."""
    energies, index = diagonal_of(H), jnp.arange(H.shape[-1])
    d = energies[..., :, None] - energies[..., None, :]
    side = jnp.sign(index - index[:, None]).astype(d.dtype)
    on_diagonal = side == 0
    upper = evaluate(generator, jnp.where(on_diagonal, 1, side * d), squared(H))
    return d, jnp.where(on_diagonal, 0, side * upper)


def defaults(end_solver: str, generator: Generator, path_matters: bool) -> Defaults:
    """The stepper for a dense flow; docs/matrices.md lists the choices."""
    # Where levels meet, no step is small enough to follow a singular g. Whole turns get past that.
    turns_pairs = generator.suits_capped() or (generator.is_singular() and generator.local)
    to_the_end = end_solver if turns_pairs else "unitary"
    if path_matters and generator.is_singular():
        # Beyond seven digits, each further one multiplies the steps where two levels come close.
        return Defaults("linearly-implicit", 1e-7, generator.local)
    return Defaults("exponential" if path_matters else to_the_end, 1e-9, generator.local)


class DenseEquation(FlowEquation):
    """The state is (H, U), with U = None if it is not wanted."""

    def eta(self, H: Array) -> Array:
        return H * differences_and_g(self.generator, H)[1]

    def field(self, y: State) -> State:
        H, U = y
        eta = self.eta(H)
        half = product(eta, H)
        return half + adjoint(half), None if U is None else product(eta, U)  # Eq. deriHl

    def decay(self, y: State) -> State:
        d, g = differences_and_g(self.generator, y[0])
        return d * g, None if y[1] is None else jnp.zeros((), d.dtype)

    def resolvent(self, y: State) -> Resolvent:
        of_decay = super().resolvent(y)
        if self.generator.power is not None:
            return of_decay
        side = y[0].shape[-1]
        rows, columns = jnp.triu_indices(side, 1)
        first = side * jnp.arange(y[0].size // side**2)[:, None]
        edges = Edges((first + rows).ravel(), (first + columns).ravel())

        def listed(H: Array) -> tuple[Array, Array]:
            return diagonal_of(H).ravel(), H[..., rows, columns].ravel()

        repulsion = Repulsion.of(self.generator, edges, *listed(y[0]))

        def at(h: Array) -> Callable[[State], State]:
            decayed, repelled = of_decay(h), repulsion.damping(h, y[0].size // side)

            def damp(x: State) -> State:
                dH, dU = decayed(x)
                of_levels = repelled(*listed(dH)).reshape(*dH.shape[:-1], 1)
                return jnp.where(jnp.eye(side, dtype=bool), of_levels, dH), dU

            return damp

        return at

    def i2_off(self, y: State) -> Array:
        return jnp.sum(off_diagonal_weight(y[0]))

    def pairs(self, y: State) -> Pairs:
        return Pairs.of_matrix(y[0], self.scale)

    def error(self, y0: State, y1: State, error: State, rtol: Array, atol: Array) -> Array:
        # The norm of a typical row, which bounds the error of a typical level.
        (H, U), (dH, dU) = y1, error
        total = jnp.sum(squared(dH) / ((atol * self.scale) ** 2 + rtol**2 * squared(H)))
        if U is not None:
            total = jnp.maximum(total, jnp.sum(squared(dU)) / atol**2)
        return jnp.sqrt(total * H.shape[-1] / H.size)

    def unpack(self, y: State) -> State:
        return y


class Stacked(NamedTuple):
    """A batch of realizations as the blocks that can flow."""

    stacks: list[Inexact[Array, "realization _block _side _side"]]
    scale: Float[Array, " realization"]
    offsets: Float[Array, "realization offset"]
    """What the diagonal holds beyond the blocks."""
    far: Bool[Array, " realization"] | bool = False
    """Whether it is so far from diagonal that a flow would give labels of no meaning."""


class Stacking(eqx.Module):
    """How a batch is split into stacks of blocks and joined again, in NumPy or in JAX."""

    form: ClassVar[Form] = HermitianForm()

    def prepare(self, models: PyTree) -> PyTree:
        """The input of ``split``: the models, or for a drive the unitaries of its period."""
        return models

    @abc.abstractmethod
    def split(self, models: PyTree) -> Stacked: ...

    @abc.abstractmethod
    def join(self, stacks: list[Array], unitaries: list[Array] | None, offsets: Array) -> State:
        """The flowed blocks as H(l), or (H(l), U), in the form of the system's ``unpack``."""


def identity_like(H: Array) -> Array:
    return jax.lax.broadcast(jnp.eye(H.shape[-1], dtype=H.dtype), H.shape[:-2])
