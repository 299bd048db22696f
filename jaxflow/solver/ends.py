"""What the solvers share that find only the end of a dense flow."""

import abc
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int, PyTree

from jaxflow.generators import Generator, evaluate
from jaxflow.models.flip_range import FlipRange
from jaxflow.schemes.equations import State
from jaxflow.schemes.forms import Form
from jaxflow.solver.pace import Pace, Time
from jaxflow.solver.status import Status
from jaxflow.support import lanes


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

    def pace(self, H: lanes.Matrices, generator: Generator, breaks_ties: bool = False) -> Pace:
        """How the pairs of H turn on the way to this goal.

        Equal, uncoupled levels get a gap of one rounding error. If a symmetry makes them equal,
        round-off nearly always sets a continuous flow going, but a few long steps would leave that
        to luck. Equal levels that H itself couples still stall, unless this ``breaks_ties``.
        """
        index = jnp.arange(len(H), dtype=H.real.dtype)
        tie_breaking_gaps = lanes.shared(
            jnp.sign(index - index[:, None]) * jnp.finfo(H.dtype).eps, H
        )
        tie_breaking_gaps = tie_breaking_gaps if breaks_ties else (H == 0) * tie_breaking_gaps
        floor = self.target / self.scale**2 / (4 * len(H) ** 2)
        return Pace(generator, self.scale, floor, tie_breaking_gaps, self.form, self.angle_tol)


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

    def init(self, terms: PyTree, t0: Time, t1: Time, y0: State, args: Pace) -> None:
        return None

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: State, args: Pace, solver_state: Any, made_jump: Any
    ) -> tuple[State, None, dict[str, State], None, PyTree]:
        y1 = self.turned(y0, t1 - t0, args)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

    @abc.abstractmethod
    def turned(self, y: State, h: Time, pace: Pace) -> State:
        """The state (H, U) of one matrix after a step of the length h."""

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


def status_at_rest(generator: Generator, shape: tuple[int, ...] = ()) -> Int[Array, "*lane"]:
    """How a flow ends whose coupled levels are equal, so that no step turns them."""
    at_zero = evaluate(generator, jnp.zeros(shape or 1), jnp.ones(shape or 1)).reshape(shape)
    return jnp.where(jnp.isfinite(at_zero), Status.STALLED.value, Status.SINGULAR.value)
