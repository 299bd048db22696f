"""Continuous flows of dense matrices."""

import functools
from collections.abc import Sequence

from jaxtyping import Array, ArrayLike, Float, Inexact, Int

from jaxflow.batches.arrays import constant, namespace, numpy_or_compiled
from jaxflow.flows.matrices import to_blocks
from jaxflow.flows.matrices.checks import Matrices, Matrix, MatrixLike, hermitian_matrix
from jaxflow.generators import Generator, GeneratorLike, as_generator, in_one_batch
from jaxflow.models.flip_range import FlipRange
from jaxflow.results.matrix_results import MatrixResult, MatrixTrajectory
from jaxflow.schemes import dense
from jaxflow.schemes.base import Footprint
from jaxflow.schemes.equations import State, energy_scale
from jaxflow.solver.driver import solve
from jaxflow.solver.job import Job, Limit
from jaxflow.solver.settings import Options, SolverLike, check_options
from jaxflow.solver.status import warn_of_failures
from jaxflow.solver.stopping_point import ending_of
from jaxflow.solver.units import fit_precision
from jaxflow.support.machine import at_most


class MatrixEquation(dense.DenseEquation):
    """The ODE of one matrix. It flows A - shift, so that a large constant costs no accuracy."""

    shift: Float[Array, ""]

    def unpack(self, y: State) -> State:
        return y[0] + self.shift * dense.identity_like(y[0]), y[1]

    def weakest_flip(self, y0: State) -> Float[Array, ""]:
        """The largest element of the weakest row. Single elements may be small by chance."""
        return _flip_range(y0[0]).weakest_site


def centre(A: Matrices) -> tuple[Matrices, Float[Array, "*batch"], Float[Array, "*batch"]]:
    """A minus its mean level, the mean level, and the root mean square of the levels about it."""
    shift = dense.diagonal_of(A).mean(-1)
    H = A - shift[..., None, None] * namespace(A).eye(A.shape[-1], dtype=A.dtype)
    return H, shift, energy_scale(H * A.shape[-1] ** 0.5, rank=shift.ndim)


class _MatrixStacking(dense.Stacking):
    """Hands each matrix to the dense solver as one block, with its mean level taken out."""

    def split(self, A: Inexact[Array, "realization row column"]) -> dense.Stacked:
        H, shift, scale = centre(A)
        return dense.Stacked([H[:, None]], scale, shift[:, None])

    def join(self, stacks: list[Array], unitaries: list[Array] | None, shift: Array) -> State:
        H = stacks[0][:, 0]
        identity = namespace(H).eye(H.shape[-1], dtype=H.dtype)
        return H + shift[..., None] * identity, None if unitaries is None else unitaries[0][:, 0]


@numpy_or_compiled
def _flip_range(A: Matrices) -> FlipRange:
    """The sizes of the elements off the diagonal, for each matrix. A row stands for a site."""
    xp = namespace(A)
    sizes = xp.where(xp.eye(A.shape[-1], dtype=bool), 0, xp.abs(constant(A)))
    return FlipRange.of(sizes.reshape(*A.shape[:-2], A.shape[-1] ** 2), sizes.max(-1))


def _pack(_: None, generator: Generator, A: Matrix) -> tuple[MatrixEquation, State]:
    H, shift, scale = centre(A)
    return MatrixEquation(generator, scale, shift), (H, None)


def _job(A: Matrices, generator: Generator, unitary: bool) -> Job:
    """The flow of the matrices to their diagonal, as the solver takes it."""
    size = A.shape[-1] ** 2 * (2 if unitary else 1)
    return Job(
        pack=_pack,
        shared=lambda: None,
        generator=generator,
        models=A,
        batch_shape=A.shape[:-2],
        dtype=A.dtype,
        footprint=Footprint(work=30 * size, result=size),
        what=f"Flowing A of shape {A.shape}",
        remedy=at_most(A.shape[-1], "rows", 2, "For a band matrix use flow_band."),
        limit=lambda: Limit(_MatrixStacking(), _flip_range(A)),
        unitary=unitary,
    )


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
    angle_tol: float | None = None,
    charges: Int[ArrayLike, "*batch row"] | Sequence[int] | None = None,
) -> MatrixResult:
    """Diagonalize real symmetric or complex Hermitian matrices by a continuous flow.

    The flow is dH/dl = [eta, H] with H(0) = A (Eq. deriHl). Wegner's generator, for example, is
    eta_mn = (H_mm - H_nn) H_mn.

    Args:
        A: The matrices, shape (..., M, M). A sparse matrix of SciPy is made dense.
        generator: The choice of eta, as a name such as ``"wegner"`` or ``"toda"``, or a
            ``Generator``.
        l_max: The l at which to stop, as one number or one for each matrix. By default the flow
            runs until it converges.
        off_tol: The flow has converged once I2_off, the sum of |H_mn|^2 off the diagonal, has
            fallen to off_tol^2 times its first value.
        rtol: The relative error that one step may make.
        atol: The absolute error that one step may make, in units of the matrix's energy scale.
        max_steps: The number of steps after which a flow ends with the status ``MAX_STEPS``.
        save_at: Ascending values of l, shape (points,), at which ``result.trajectory`` holds H(l).
        solver: The name of a solver, such as ``"capped"`` or ``"unitary"``, or the solver itself.
        unitary: Whether to compute U(l), with H(l) = U A U^dagger.
        step_size: A fixed step in l, in place of steps that adapt.
        progress: Whether to show how many matrices are done.
        adjoint: ``"reverse"`` for ``jax.grad``, ``"forward"`` for ``jax.jvp``, or ``"direct"``
            for any mix of the two.
        checkpoints: How many states a reverse derivative keeps in memory.
        angle_tol: The flow also goes on until each pair of levels, however weak, has at most this
            angle |H_uv| / |d| left. By default it is 1e-6, or 1e-3 in float32, unless ``off_tol``
            or ``l_max`` is given.
        charges: A whole number for each row, shape (M,) or (..., M). The flow then removes only the
            elements between rows of different charge, and ends block diagonal. It takes infinite
            steps, which are the same for every generator but Toda's, until ``angle_tol``. That is
            1e-11 by default, or 1e-5 in float32. Blocks that mix end as ``BLOCKS_OVERLAP``.

    Returns:
        A ``MatrixResult``. Its ``energies`` (..., M) are the diagonal of H at the end, and
        ``spectrum`` is the same in ascending order. ``matrix`` and ``unitary`` (..., M, M) are H
        and U, and ``status`` (...) says how each flow ended.

    Examples:
        >>> A = np.diag([1.0, 2.0, 3.0, 4.0]) + np.eye(4, k=1) + np.eye(4, k=-1)
        >>> result = jf.flow_matrix(A)
        >>> print(np.round(result.spectrum, 3))
        [0.255 1.823 3.177 4.745]
        >>> U = result.unitary
        >>> np.allclose(U @ A @ U.T, np.diag(result.energies))
        True
    """
    A = fit_precision("A", hermitian_matrix("A", A))
    A, generator = in_one_batch(A, A.shape[:-2], as_generator(generator))
    options = Options.among(locals())
    if charges is None:
        defaults = functools.partial(dense.defaults, "capped", generator)
        request = check_options(options, A.shape[:-2], A.dtype, defaults)
        of_rows, outcome = None, solve(_job(A, generator, bool(unitary)), request)
    else:
        of_rows = to_blocks.checked_charges(charges, A)
        request = to_blocks.checked_request(options, generator, A)
        outcome = to_blocks.flow_matrix_to_blocks(A, of_rows, request, bool(unitary))
    warn_of_failures(outcome.status, l_max_intended=request.settings.off_tol == 0)
    trajectory = None
    if outcome.saved is not None:
        l, (matrices, unitaries), evaluations = outcome.saved
        trajectory = MatrixTrajectory(l, matrices, unitaries, evaluations)
    return MatrixResult(
        matrix=outcome.state[0],
        unitary=outcome.state[1],
        trajectory=trajectory,
        model=A,
        generator=generator,
        charges=of_rows,
        **ending_of(outcome, request, (A, generator)),
    )
