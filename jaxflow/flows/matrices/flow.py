"""Continuous flows of dense matrices."""

import functools
from collections.abc import Sequence

from jaxtyping import Array, ArrayLike, Float, Inexact

from jaxflow.batches.arrays import namespace, numpy_or_compiled
from jaxflow.flows.matrices.checks import MatrixLike, hermitian_matrix
from jaxflow.generators import Generator, GeneratorLike, as_generator
from jaxflow.results.matrices import MatrixResult, MatrixSnapshot
from jaxflow.schemes import dense
from jaxflow.schemes.base import Footprint, State, energy_scale
from jaxflow.solver.driver import solve
from jaxflow.solver.job import Job, Limit
from jaxflow.solver.settings import Options, SolverLike, check_options
from jaxflow.solver.status import warn_of_failures
from jaxflow.solver.units import fit_precision


class MatrixSystem(dense.DenseSystem):
    """The flow of A - shift, so that a large constant costs no accuracy."""

    shift: Float[Array, ""]

    def unpack(self, y: State) -> State:
        return y[0] + self.shift * dense.identity_like(y[0]), y[1]


def centre(
    A: Inexact[Array, "*batch row column"],
) -> tuple[Inexact[Array, "*batch row column"], Float[Array, "*batch"], Float[Array, "*batch"]]:
    """A less its mean level, that mean, and the root mean square of the levels about it."""
    shift = dense.diagonal_of(A).mean(-1)
    H = A - shift[..., None, None] * namespace(A).eye(A.shape[-1], dtype=A.dtype)
    return H, shift, energy_scale(H * A.shape[-1] ** 0.5, rank=shift.ndim)


class _MatrixStacking(dense.Stacking):
    """Each matrix, less its mean level, is one block."""

    def split(self, A: Inexact[Array, "realization row column"]) -> dense.Stacked:
        H, shift, scale = centre(A)
        return dense.Stacked([H[:, None]], scale, shift[:, None])

    def join(self, stacks: list[Array], unitaries: list[Array] | None, shift: Array) -> State:
        H = stacks[0][:, 0]
        identity = namespace(H).eye(H.shape[-1], dtype=H.dtype)
        return H + shift[..., None] * identity, None if unitaries is None else unitaries[0][:, 0]


@numpy_or_compiled
def _largest_flip(A: Inexact[Array, "*batch row column"]) -> Float[Array, "*batch"]:
    xp = namespace(A)
    return xp.max(xp.where(xp.eye(A.shape[-1], dtype=bool), 0, xp.abs(A)), (-2, -1))


def _pack(generator: Generator, A: Inexact[Array, "row column"]) -> tuple[MatrixSystem, State]:
    H, shift, scale = centre(A)
    return MatrixSystem(generator, scale, shift), (H, None)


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
        shared=lambda: generator,
        models=A,
        batch_shape=A.shape[:-2],
        dtype=A.dtype,
        footprint=Footprint(work=30 * size, result=size),
        what=f"Flowing A of shape {A.shape}",
        remedy="Take fewer matrices or saved points; for a band matrix use flow_band.",
        limit=lambda: Limit(_MatrixStacking(), generator, _largest_flip(A)),
        unitary=bool(unitary),
    )
    options = Options.among(locals())
    defaults = functools.partial(dense.defaults, "capped", generator)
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
