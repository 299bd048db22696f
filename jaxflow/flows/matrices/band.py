"""The Toda flow in band storage, which keeps the bandwidth."""

from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Int

from jaxflow.batches.arrays import common_part
from jaxflow.flows.matrices.checks import tolerated_defect
from jaxflow.flows.matrices.flow import flow_matrix
from jaxflow.generators import Generator, Toda
from jaxflow.results.matrix_results import BandResult, BandTrajectory
from jaxflow.schemes.base import Defaults, Footprint
from jaxflow.schemes.closed import bounded_exp
from jaxflow.schemes.equations import FlowEquation, State, energy_scale
from jaxflow.solver.driver import solve
from jaxflow.solver.job import Job
from jaxflow.solver.settings import Options, SolverLike, check_options
from jaxflow.solver.status import warn_of_failures
from jaxflow.solver.stopping_point import ending_of
from jaxflow.solver.units import fit_precision
from jaxflow.support.arguments import finite_array, is_traced
from jaxflow.support.docstrings import arguments_as_in
from jaxflow.support.machine import at_most
from jaxflow.support.matrices import rms, squared
from jaxflow.support.pairs import Pairs, round_off_of
from jaxflow.support.scatter import with_added

Bands: TypeAlias = Inexact[Array, "band row"]
"""A Hermitian matrix in band storage, with H[n + b, n] at [b, n]."""


class TridiagonalEquation(FlowEquation):
    """Toda's flow of a tridiagonal matrix (Eq. todatridiag), at O(M) for each evaluation.

    The state is the diagonal E and the exponents x of J = J(0) exp(x), so no coupling underflows.
    """

    J0: Inexact[Array, " bond"]
    shift: Float[Array, ""]
    """What the state lacks of each energy."""

    def _weight(self, x: Float[Array, " bond"]) -> Float[Array, " bond"]:
        """|J|^2 of each bond, capped so that a trial step cannot overflow."""
        ceiling = 4 * (x.size + 1) * self.scale**2
        return jnp.minimum(squared(self.J0) * bounded_exp(2 * x), ceiling)

    def field(self, y: State) -> State:
        return 2 * jnp.diff(jnp.pad(self._weight(y[1]), 1)), jnp.diff(y[0])

    def i2_off(self, y: State) -> Float[Array, ""]:
        return jnp.sum(self._weight(y[1]))

    def pairs(self, y: State) -> Pairs:
        return Pairs(-jnp.diff(y[0]), self.J0 * bounded_exp(y[1]), round_off_of(y[0], self.scale))

    def error(
        self, y0: State, y1: State, error: State, rtol: Float[Array, ""], atol: Float[Array, ""]
    ) -> Float[Array, ""]:
        # The speed of x is a difference of two levels, and no step can be finer than its round-off.
        d, _, round_off = self.pairs(y1)
        noise = jnp.abs(y1[1] - y0[1]) * round_off / jnp.maximum(jnp.abs(d), round_off)
        of_x = rms(error[1] / (atol + rtol * jnp.abs(y1[1]) + noise))
        return jnp.maximum(super().error(y0[0], y1[0], error[0], rtol, atol), of_x)

    def unpack(self, y: State) -> Bands:
        return jnp.stack([y[0] + self.shift, jnp.pad(self.J0 * bounded_exp(y[1]), (0, 1))])


class BandEquation(FlowEquation):
    """Toda's flow of a band matrix (Eq. todaoff and todadiag). The state is its ``Bands``."""

    shift: Float[Array, ""]
    """What the state lacks of each energy."""

    def decay(self, y: State) -> State:
        return y[0].real - _along_rows(y[0].real, len(y))

    def field(self, y: State) -> State:
        rows = len(y)
        padded = jnp.pad(y, ((0, rows), (rows, 0)))

        def through(j: Int[Array, ""], total: Bands) -> Bands:
            """The paths through k = n + b + j and through k = n - j; those between cancel."""
            below = jax.lax.dynamic_slice(padded, (j, jnp.full_like(j, rows)), y.shape)
            left = jax.lax.dynamic_slice(padded, (j, rows - j), y.shape)
            return total + 2 * (_along_rows(y[j], rows).conj() * below - left * left[0].conj())

        return jax.lax.fori_loop(1, rows, through, -self.decay(y) * y)

    def i2_off(self, y: State) -> Float[Array, ""]:
        return jnp.sum(squared(y[1:]))

    def pairs(self, y: State) -> Pairs:
        return Pairs(self.decay(y)[1:], y[1:], round_off_of(y[0].real, self.scale))

    def unpack(self, y: State) -> Bands:
        return with_added(y, 0, self.shift)


def _along_rows(values: Inexact[Array, " row"], rows: int) -> Bands:
    """An array in band storage that holds values[n + b] at [b, n], and 0 past the end."""
    return jnp.pad(values, (0, rows))[jnp.arange(rows)[:, None] + jnp.arange(values.size)]


def _pack(_: None, generator: Generator, bands: Bands) -> tuple[FlowEquation, State]:
    """The ODE of one band matrix, and its initial state."""
    shift = common_part(bands[0].real)
    bands = with_added(bands, 0, -shift)
    energies = bands[0].real
    scale = energy_scale(energies - jnp.mean(energies), bands[1:] * len(bands) ** 0.5)
    if len(bands) == 2:
        system = TridiagonalEquation(generator, scale, bands[1, :-1], shift)
        return system, (energies, 0 * energies[1:])
    return BandEquation(generator, scale, shift), bands


def _check_bands(value: object) -> Inexact[Array, "*batch band row"]:
    """The argument ``bands`` as an array, if it is the band storage of Hermitian matrices."""
    bands = finite_array("bands", value, complex_ok=True)
    if bands.ndim < 2 or 0 in bands.shape[-2:]:
        raise ValueError(f"bands has shape {bands.shape}; pass (..., bandwidth + 1, M).")
    rows, size = bands.shape[-2:]
    outside = np.arange(rows)[:, None] + np.arange(size) >= size
    if not is_traced(bands):
        values = np.asarray(bands)
        if np.any(values[..., outside]):
            raise ValueError(
                "bands has non-zero values past the matrix: row b holds H[n + b, n] and must end "
                "in b zeros. For SciPy's upper form, convert to lower=True."
            )
        defect = np.abs(values[..., 0, :].imag).max()
        if defect > tolerated_defect(values.dtype) * np.abs(values).max():
            raise ValueError(
                f"bands[0] is the diagonal and must be real; it is off by {defect:.3g}."
            )
    return bands


@arguments_as_in(flow_matrix)
def flow_band(
    bands: Inexact[ArrayLike, "*batch band row"] | Sequence,
    l_max: Float[ArrayLike, "*batch"] | None = None,
    off_tol: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int | None = None,
    save_at: Float[ArrayLike, " point"] | Sequence[float] | None = None,
    solver: SolverLike = None,
    *,
    step_size: float | None = None,
    progress: bool = False,
    adjoint: str = "reverse",
    checkpoints: int | None = None,
    angle_tol: float | None = None,
) -> BandResult:
    """Diagonalize Hermitian band matrices by Toda's flow, which keeps their bandwidth.

    The flow is dH/dl = [eta, H] with eta_mn = sign(n - m) H_mn, and it sorts the diagonal into
    descending order. One evaluation costs O(B^2 M) for M rows and B bands below the diagonal.

    Args:
        bands: Shape (..., B + 1, M), with ``bands[b, n]`` = H[n + b, n] and zeros past the end.
            This is the ``lower=True`` form of ``scipy.linalg.eig_banded``.
        max_steps: The number of steps after which a flow ends with the status ``MAX_STEPS``.
            Sorting takes steps in proportion to M, so the default is 100,000 + 2,000 M.
        solver: The name of a solver, such as ``"exponential"``, or the solver itself.

    Returns:
        A ``BandResult``. Its ``bands`` (..., B + 1, M) are H at the end, ``energies`` (..., M) are
        the diagonal, ``spectrum`` is the same in ascending order, and ``status`` (...) says how
        each flow ended.

    Examples:
        >>> result = jf.flow_band([[1.0, 2.0, 3.0, 4.0], [1.0, 1.0, 1.0, 0.0]])
        >>> print(np.round(result.energies, 3))
        [4.745 3.177 1.823 0.255]
    """
    L = fit_precision("bands", _check_bands(bands))
    rows, size = L.shape[-2:]
    rtol_for_size = min(max(1e-8 / size, 1e-13), 1e-10)  # the errors of the steps add up
    job = Job(
        pack=_pack,
        shared=lambda: None,
        generator=Toda(),
        models=L,
        batch_shape=L.shape[:-2],
        dtype=L.dtype,
        footprint=Footprint(work=30 * rows * size, result=rows * size),
        what=f"Flowing bands of shape {L.shape}",
        remedy=at_most(L.shape[-1], "rows"),
    )
    max_steps = min(100_000 + 2_000 * size, 2**30) if max_steps is None else max_steps
    options = Options.among(locals())
    defaults = Defaults("runge-kutta" if rows == 2 else "exponential", rtol_for_size)
    request = check_options(options, job.batch_shape, L.dtype, lambda _: defaults)
    outcome = solve(job, request)
    warn_of_failures(outcome.status, l_max_intended=request.settings.off_tol == 0)
    return BandResult(
        bands=outcome.state,
        trajectory=outcome.saved and BandTrajectory(*outcome.saved),
        model=L,
        **ending_of(outcome, request, L),
    )
