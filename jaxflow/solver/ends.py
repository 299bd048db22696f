"""What the solvers share that find only the end of a dense flow."""

import abc
from typing import ClassVar, NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Int, PyTree

from jaxflow.generators import Generator, evaluate
from jaxflow.models.flip_range import FlipRange
from jaxflow.schemes.base import State
from jaxflow.schemes.forms import Form
from jaxflow.solver.status import Status
from jaxflow.support.pairs import Pairs

Time = Float[Array | np.ndarray, ""] | float


class Goal(NamedTuple):
    """When the flow of one block stops, and the scales that it takes from its realization."""

    scale: Float[Array, ""]
    """The typical energy."""
    flips: FlipRange
    """The sizes of the flips, which all the windows and sectors of a model share."""
    target: Float[Array, ""]
    """The I2_off below which this block can have converged."""
    angle_tol: Float[Array, ""]
    """The angle that each of its pairs may then have left."""
    status: Int[Array, ""]
    """The status before the first step."""
    form: Form


class BlockEnd(NamedTuple):
    """Where the flow of one block ended. U is None if it was not carried."""

    H: Inexact[Array, "row column"]
    U: Inexact[Array, "row column"] | None
    l: Float[Array, ""]
    steps: Int[Array, ""]
    status: Int[Array, ""]
    evaluations: Int[Array, ""]


class EndSolver(diffrax.AbstractSolver):
    """A solver whose steps are exact rotations, and follow the path only to label the levels."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation
    always_carries_unitary: ClassVar[bool] = False

    def order(self, terms: PyTree) -> int:
        return 1

    def func(self, terms: PyTree, t0: Time, y0: State, args: PyTree) -> State:
        return terms.vf(t0, y0, args)

    @abc.abstractmethod
    def diagonalize(
        self,
        H: Inexact[Array, "row column"],
        generator: Generator,
        goal: Goal,
        max_steps: Int[Array, ""],
        unitary: bool,
    ) -> BlockEnd:
        """Flow one block H to its end, and carry U along if ``unitary`` is set.

        It is a bare loop over the steps, which needs no adjoint and so compiles soon.
        """


def tip(H: Inexact[Array, "row column"], scale: Float[Array, ""] | float) -> Float[Array, "..."]:
    """A gap of one rounding error, to stand in for the zero gap of equal, uncoupled levels.

    If a symmetry makes their levels equal, round-off nearly always sets a continuous flow going.
    A few long steps would leave that to luck. Equal levels that H itself couples still stall.
    """
    index = jnp.arange(len(H), dtype=H.real.dtype)
    return (H == 0) * jnp.sign(index - index[:, None]) * (jnp.finfo(H.dtype).eps * scale)


def still_turning(pairs: Pairs, angle_tol: Float[ArrayLike, ""]) -> Bool[Array, "row column"]:
    """The pairs that a step must turn, however weak: those that are open, or nearly so."""
    return pairs._replace(round_off=pairs.round_off / 2).are_open(angle_tol / 2)


def status_at_rest(generator: Generator) -> Int[Array, ""]:
    """How a flow ends whose coupled levels are equal, so that no step turns them."""
    at_zero = evaluate(generator, jnp.zeros(1), jnp.ones(1))[0]
    return jnp.where(jnp.isfinite(at_zero), Status.STALLED.value, Status.SINGULAR.value)
