"""What the matrix methods return."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Num

from jaxflow.generators import Generator
from jaxflow.results.endings import Ending, FlowEnding, label_of
from jaxflow.schemes.base import squared
from jaxflow.schemes.dense import diagonal_of, off_diagonal_weight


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


def _heading(result: "MatrixResult | BandResult | IterationResult", method: str) -> dict[str, str]:
    size = result.model.shape[-1]
    return {"matrix": f"{size} x {size}, {result.model.dtype}", "method": method}


class MatrixResult(FlowEnding, MatrixSnapshot):
    """The end of ``flow_matrix``: ``matrix``, ``unitary``, ``spectrum``, ``status`` and so on.

    ``trajectory`` holds the same at each point of ``save_at``, and ``model`` is the input.
    """

    trajectory: MatrixSnapshot | None
    model: Inexact[Array, "*batch row column"]
    generator: Generator

    def summary(self) -> dict[str, str]:
        return _heading(self, label_of(self.generator)) | super().summary()


class BandResult(FlowEnding, BandSnapshot):
    """The end of ``flow_band``: ``bands``, ``spectrum``, ``status`` and so on."""

    trajectory: BandSnapshot | None
    model: Inexact[Array, "*batch band row"]

    def summary(self) -> dict[str, str]:
        return _heading(self, "toda") | super().summary()


class IterationResult(Ending, MatrixSnapshot):
    """The end of ``jacobi`` or ``qr_iteration``, where ``l`` counts the steps.

    ``history`` (..., max_steps + 1) is I2_off after each step; it repeats its last value.
    """

    history: Float[Array, "*batch step"]
    model: Inexact[Array, "*batch row column"]
    method: str = eqx.field(static=True)
    off_tol: float = eqx.field(static=True)

    def summary(self) -> dict[str, str]:
        return _heading(self, self.method) | super().summary()
