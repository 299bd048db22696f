"""The loop that the discrete methods share: repeat a step until H is diagonal."""

import abc
import math
from typing import ClassVar, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxflow.batches.arrays import common_part
from jaxflow.batches.planner import Cost, over_batch
from jaxflow.flows.matrices.checks import Matrix, MatrixLike, hermitian_matrix
from jaxflow.results.matrix_results import IterationResult
from jaxflow.schemes.dense import diagonal_of, identity_like, off_diagonal_weight
from jaxflow.schemes.equations import energy_scale
from jaxflow.solver.control import RUNNING
from jaxflow.solver.modes import forward_only
from jaxflow.solver.settings import default_angle_tol
from jaxflow.solver.status import Status, warn_of_failures
from jaxflow.solver.units import fit_precision
from jaxflow.support.arguments import integer, nonnegative
from jaxflow.support.machine import at_most, by_parts, require_memory
from jaxflow.support.pairs import has_converged

MatrixAndUnitary: TypeAlias = tuple[Matrix, Matrix]
"""H, and the U with H = U A U^dagger."""


class _Progress(NamedTuple):
    """How far the iteration of one matrix has come."""

    H: Matrix
    U: Matrix
    steps: Int[Array, ""]
    status: Int[Array, ""]
    history: Float[Array, " step"]
    """I2_off after each step."""


class Iteration(eqx.Module):
    """A method that diagonalizes in finite steps. It gets a matrix scaled to a norm near 1."""

    allows_shift: ClassVar[bool] = True
    """Whether a constant on the diagonal leaves its steps as they are, and so can be taken out."""

    @abc.abstractmethod
    def default_steps(self, size: int) -> int:
        """The default of ``max_steps`` for a matrix of ``size`` rows."""

    @abc.abstractmethod
    def step(self, H: Matrix, U: Matrix, index: Int[Array, ""]) -> MatrixAndUnitary:
        """u H u^dagger and u U, where u is the rotation of step number ``index`` (Eq. Hlflow)."""

    def stalled(self, H: Matrix) -> Bool[Array, ""]:
        """Whether further steps would bring H no closer to diagonal form."""
        return jnp.asarray(False)


def iterate(
    A: MatrixLike, method: Iteration, name: str, off_tol: float | None, max_steps: int | None
) -> IterationResult:
    """Check A, run ``method`` on each matrix, and warn of failures. ``name`` labels the result."""
    A = fit_precision("A", hermitian_matrix("A", A))
    real, size, batch = np.finfo(A.dtype), A.shape[-1], A.shape[:-2]
    default_tol = 1e-6 if real.bits == 32 else 1e-12
    angle_tol = default_angle_tol(A.dtype) if off_tol is None else np.inf
    off_tol = default_tol if off_tol is None else nonnegative("off_tol", off_tol)
    steps = method.default_steps(size) if max_steps is None else integer("max_steps", max_steps, 1)
    work = A.dtype.itemsize * (10 * size**2 + steps)
    what = f"{name} on A of shape {A.shape}"
    too_large = (
        at_most(steps, "steps as max_steps") if steps > 10 * size**2 else at_most(size, "rows", 2)
    )
    total = work * math.prod(batch)
    require_memory(total, what, by_parts(work, total, "the matrices", too_large))
    shared = (method, np.asarray([off_tol, angle_tol], real.dtype), steps)
    H, U, taken, status, history = over_batch(_iterate_one, shared, A, batch, Cost(work))
    H, U, history = forward_only((H, U, history), name)
    warn_of_failures(status)
    return IterationResult(
        l=taken,
        matrix=H,
        unitary=U,
        status=status,
        steps=taken,
        history=history,
        model=A,
        method=name,
        off_tol=off_tol,
    )


def _iterate_one(shared: tuple[Iteration, Float[Array, "2"], int], A: Matrix) -> _Progress:
    """Take steps on one matrix until it converges, stalls or has used up its steps."""
    method, (off_tol, angle_tol), max_steps = shared
    shift = common_part(diagonal_of(A)) * method.allows_shift * identity_like(A)
    unit = energy_scale(A - shift)
    H = (A - shift) / unit
    initial = off_diagonal_weight(H)

    def judge(H: Matrix, i2_off: Float[Array, ""], steps: Int[Array, ""]) -> Int[Array, ""]:
        cases = {
            Status.NONFINITE: ~jnp.all(jnp.isfinite(H)),
            Status.CONVERGED: has_converged(H, i2_off <= off_tol**2 * initial, angle_tol),
            Status.STALLED: method.stalled(H),
            Status.MAX_STEPS: steps >= max_steps,
        }
        codes = [status.value for status in cases]
        return jnp.select(list(cases.values()), codes, RUNNING).astype(jnp.int32)

    def advance(state: _Progress) -> _Progress:
        H, U, steps, _, history = state
        H, U = method.step(H, U, steps)
        i2_off = off_diagonal_weight(H)
        steps = steps + 1
        return _Progress(H, U, steps, judge(H, i2_off, steps), history.at[steps].set(i2_off))

    zero = jnp.zeros((), jnp.int32)
    history = jnp.full(max_steps + 1, initial)
    state = _Progress(H, identity_like(H), zero, judge(H, initial, zero), history)
    if len(H) > 1:
        state = jax.lax.while_loop(lambda state: state.status == RUNNING, advance, state)
    H, U, steps, status, history = state
    history = history[jnp.minimum(jnp.arange(max_steps + 1), steps)]
    return _Progress(H * unit + shift, U, steps, status, history * unit**2)
