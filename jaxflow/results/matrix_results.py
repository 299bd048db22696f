"""What the matrix methods return."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int, Num

from jaxflow.batches.arrays import read_out
from jaxflow.generators import Generator
from jaxflow.results.endings import Ending, FlowEnding, label_of
from jaxflow.schemes.dense import diagonal_of, off_diagonal_weight
from jaxflow.support.errors import ApproximationWarning, warn
from jaxflow.support.matrices import squared


class Levels(eqx.Module):
    """A matrix on its way to diagonal form. I_p = Tr(H^p), with no division by the size."""

    @property
    def energies(self) -> Float[Array, "*batch row"]:
        """The diagonal, shape (..., M)."""
        raise NotImplementedError

    @property
    def spectrum(self) -> Float[Array, "*batch row"]:
        """The diagonal, sorted."""
        return jnp.sort(self.energies, -1)

    @property
    def i2_diag(self) -> Float[Array, "*batch"]:
        return jnp.sum(self.energies**2, -1)


class MatrixSnapshot(Levels):
    """``matrix`` = U A U^dagger at ``l``. The eigenvectors are the rows of conj(``unitary``)."""

    l: Num[Array, "*batch"]
    matrix: Inexact[Array, "*batch row column"]
    unitary: Inexact[Array, "*batch row column"] | None

    @property
    def energies(self) -> Float[Array, "*batch row"]:
        return diagonal_of(self.matrix)

    @property
    def i2_off(self) -> Float[Array, "*batch"]:
        return off_diagonal_weight(self.matrix)


class BandSnapshot(Levels):
    """H(l) in band storage: ``bands[..., b, n]`` = H[n + b, n]."""

    l: Float[Array, "*batch"]
    bands: Inexact[Array, "*batch band row"]

    @property
    def energies(self) -> Float[Array, "*batch row"]:
        return self.bands[..., 0, :].real

    @property
    def i2_off(self) -> Float[Array, "*batch"]:
        return 2 * jnp.sum(squared(self.bands[..., 1:, :]), (-2, -1))


class MatrixTrajectory(MatrixSnapshot):
    """A flow of matrices at its saved points, with the ``evaluations`` that it took to each."""

    evaluations: Int[Array, "*batch"]


class BandTrajectory(BandSnapshot):
    """A flow of band matrices at its saved points, with the ``evaluations`` it took to each."""

    evaluations: Int[Array, "*batch"]


def _heading(result: "MatrixResult | BandResult | IterationResult", method: str) -> dict[str, str]:
    size = result.model.shape[-1]
    return {"matrix": f"{size} x {size}, {result.model.dtype}", "method": method}


class MatrixResult(FlowEnding, MatrixSnapshot):
    """What ``flow_matrix`` returns. Leading axes count the matrices, and ``result[k]`` picks some.

    Attributes:
        matrix: H(l) = U A U^dagger where the flow stopped, shape (..., M, M). ``energies`` is its
            diagonal, and ``spectrum`` the same in ascending order.
        unitary: U, shape (..., M, M), or None. The eigenvectors are the rows of its conjugate.
        l: Where each flow stopped, shape (...).
        status: Why it stopped, as a ``Status``.
        evaluations: How often it formed a right-hand side or a rotation.
        trajectory: ``l``, ``matrix``, ``unitary`` and ``evaluations`` at each point of
            ``save_at``, or None.
        model: The input A.
        charges: For a flow to blocks, the charge of each row, and otherwise None. The blocks of
            ``matrix`` are not diagonal, and ``i2_off`` counts only the elements between them.

    Examples:
        >>> A = np.diag([1.0, 2.0, 3.0, 4.0]) + np.eye(4, k=1) + np.eye(4, k=-1)
        >>> result = jf.flow_matrix(A)
        >>> np.allclose(result.unitary @ A @ result.unitary.T, result.matrix)
        True
    """

    trajectory: MatrixTrajectory | None
    model: Inexact[Array, "*batch row column"]
    generator: Generator
    charges: Int[Array, "*batch row"] | None = None

    @property
    def spectrum(self) -> Float[Array, "*batch row"]:
        """The diagonal, sorted."""
        if self.charges is not None:
            warn(
                "A flow with charges leaves blocks that are not diagonal, so its diagonal is not "
                "the spectrum; flow result.matrix again without charges.",
                ApproximationWarning,
            )
        return super().spectrum

    @property
    def i2_off(self) -> Float[Array, "*batch"]:
        if self.charges is None:
            return super().i2_off
        differ = self.charges[..., :, None] != self.charges[..., None, :]
        return off_diagonal_weight(jnp.where(differ, self.matrix, 0))

    def summary(self) -> dict[str, str]:
        method = label_of(self.generator) if self.charges is None else "to blocks"
        return _heading(self, method) | super().summary()


class BandResult(FlowEnding, BandSnapshot):
    """What ``flow_band`` returns. Leading axes count the matrices, and ``result[k]`` picks some.

    Attributes:
        bands: H(l) where the flow stopped, with ``bands[..., b, n]`` = H[n + b, n]. ``energies``
            is its diagonal, and ``spectrum`` the same in ascending order.
        l: Where each flow stopped, shape (...).
        status: Why it stopped, as a ``Status``.
        evaluations: How often it formed a right-hand side.
        trajectory: ``l``, ``bands`` and ``evaluations`` at each point of ``save_at``, or None.
        model: The input, in the same storage.

    Examples:
        >>> result = jf.flow_band([[1.0, 2.0, 3.0, 4.0], [1.0, 1.0, 1.0, 0.0]])
        >>> result.bands.shape, bool(result.converged)
        ((2, 4), True)
    """

    trajectory: BandTrajectory | None
    model: Inexact[Array, "*batch band row"]

    def summary(self) -> dict[str, str]:
        return _heading(self, "toda") | super().summary()


def rounds_of_sweep(size: int) -> int:
    """The rounds of disjoint pairs in which each of ``size`` levels meets every other."""
    return size - 1 + size % 2


class IterationResult(Ending, MatrixSnapshot):
    """What ``jacobi`` and ``qr_iteration`` return. Leading axes count the matrices.

    Attributes:
        matrix: U A U^dagger after the last step, shape (..., M, M). ``energies`` is its diagonal,
            and ``spectrum`` the same in ascending order.
        unitary: U, shape (..., M, M). The eigenvectors are the rows of its conjugate.
        steps: The number of steps taken, shape (...). ``l`` is the same.
        status: Why the iteration stopped, as a ``Status``.
        history: I2_off after each step, shape (..., max_steps + 1). It repeats its last value.
        model: The input A.

    Examples:
        >>> A = np.diag([1.0, 2.0, 3.0, 4.0]) + np.eye(4, k=1) + np.eye(4, k=-1)
        >>> result = jf.jacobi(A)
        >>> round(float(result.history[0]), 6), bool(result.converged)
        (6.0, True)
    """

    history: Float[Array, "*batch step"]
    model: Inexact[Array, "*batch row column"]
    method: str = eqx.field(static=True)
    off_tol: float = eqx.field(static=True)

    @property
    def evaluations(self) -> Int[Array, "*batch"]:
        """The rotations of the matrix. A sweep of Jacobi's takes one for each of its rounds."""
        rounds = rounds_of_sweep(self.model.shape[-1]) if self.method == "jacobi, parallel" else 1
        return read_out(lambda steps: rounds * steps, self.steps)

    def summary(self) -> dict[str, str]:
        return _heading(self, self.method) | super().summary()
