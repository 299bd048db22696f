"""Continuous flows of dense matrices."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact

from jaxflow.flows.matrices.checks import MatrixLike, hermitian_matrix
from jaxflow.generators import Generator, GeneratorLike, as_generator
from jaxflow.results.matrices import MatrixResult, MatrixSnapshot
from jaxflow.schemes import dense
from jaxflow.schemes.base import Footprint, State, energy_scale
from jaxflow.solver.driver import Job, solve
from jaxflow.solver.settings import Options, SolverLike, check_options
from jaxflow.solver.status import warn_of_failures
from jaxflow.solver.units import fit_precision


class MatrixSystem(dense.DenseSystem):
    """The flow of A - shift, so that a large constant costs no accuracy."""

    shift: Float[Array, ""]

    def unpack(self, y: State) -> State:
        return y[0] + self.shift * dense.identity_like(y[0]), y[1]


def centre(
    A: Inexact[Array, "row column"],
) -> tuple[Inexact[Array, "row column"], Float[Array, ""], Float[Array, ""]]:
    """A less its mean level, that mean, and the root mean square of the levels about it."""
    shift = jnp.mean(dense.diagonal_of(A))
    H = A - shift * dense.identity_like(A)
    return H, shift, energy_scale(H * A.shape[-1] ** 0.5)


def _pack(
    shared: tuple[Generator, bool], A: Inexact[Array, "row column"]
) -> tuple[MatrixSystem, State]:
    generator, unitary = shared
    H, shift, scale = centre(A)
    return MatrixSystem(generator, scale, shift), (H, dense.identity_like(H) if unitary else None)


def flow_matrix(
    A: MatrixLike,
    generator: GeneratorLike = "wegner",
    l_max: Float[ArrayLike, "*batch"] | None = None,
    off_tol: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int | None = None,
    save_at: Float[ArrayLike, " point"] | Sequence[float] | None = None,
    solver: SolverLike = None,
    *,
    unitary: bool = True,
    step_size: float | None = None,
    progress: bool = False,
    adjoint: str = "reverse",
    checkpoints: int | None = None,
) -> MatrixResult:
    """Flow real symmetric or complex Hermitian matrices by dH/dl = [eta, H] (Eq. deriHl).

    The options are those of ``flow``. The history of I2_off is ``result.trajectory.i2_off``.

    Args:
        A: Shape (..., M, M).
        unitary: Whether to carry U(l), with H(l) = U A U^dagger.
    """
    A = fit_precision("A", hermitian_matrix("A", A))
    generator = as_generator(generator)
    size = A.shape[-1] ** 2 * (2 if unitary else 1)
    job = Job(
        pack=_pack,
        shared=lambda: (generator, bool(unitary)),
        models=A,
        batch_shape=A.shape[:-2],
        dtype=A.dtype,
        footprint=Footprint(work=30 * size, result=size),
        what=f"Flowing A of shape {A.shape}",
        remedy="Take fewer matrices or saved points; for a band matrix use flow_band.",
    )
    options = Options(
        l_max,
        off_tol,
        rtol,
        atol,
        max_steps,
        save_at,
        solver,
        step_size,
        progress,
        adjoint,
        checkpoints,
    )
    defaults = functools.partial(dense.defaults, generator)
    request = check_options(options, job.batch_shape, A.dtype, defaults)
    outcome = solve(job, request)
    warn_of_failures(outcome.status, l_max_intended=request.settings.off_tol == 0)
    saved = outcome.saved
    return MatrixResult(
        l=outcome.l,
        matrix=outcome.state[0],
        unitary=outcome.state[1],
        status=outcome.status,
        steps=outcome.steps,
        trajectory=None if saved is None else MatrixSnapshot(saved[0], *saved[1]),
        model=A,
        generator=generator,
        **request.for_result(job.batch_shape),
    )
