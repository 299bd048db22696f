"""The Toda flow in band storage, which keeps the bandwidth."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Int

from jaxflow.flows.matrices.checks import tolerated_defect
from jaxflow.generators import Toda
from jaxflow.results.matrices import BandResult, BandSnapshot
from jaxflow.schemes.base import Defaults, Footprint, State, System, energy_scale, rms, squared
from jaxflow.schemes.closed import bounded_exp
from jaxflow.solver.driver import solve
from jaxflow.solver.job import Job
from jaxflow.solver.settings import Options, SolverLike, check_options
from jaxflow.solver.status import warn_of_failures
from jaxflow.solver.units import fit_precision
from jaxflow.support.arguments import finite_array, is_traced


class TridiagonalSystem(System):
    """Eq. todatridiag for (E, x) with J = J(0) exp(x): O(M), and no coupling underflows."""

    J0: Inexact[Array, " bond"]

    def _weight(self, x: Float[Array, " bond"]) -> Float[Array, " bond"]:
        ceiling = 4 * (x.size + 1) * self.scale**2
        return jnp.minimum(squared(self.J0) * bounded_exp(2 * x), ceiling)

    def field(self, y: State) -> State:
        return 2 * jnp.diff(jnp.pad(self._weight(y[1]), 1)), jnp.diff(y[0])

    def i2_off(self, y: State) -> Float[Array, ""]:
        return jnp.sum(self._weight(y[1]))

    def error(
        self, y0: State, y1: State, error: State, rtol: Float[Array, ""], atol: Float[Array, ""]
    ) -> Float[Array, ""]:
        of_x = rms(error[1] / (atol + rtol * jnp.abs(y1[1])))
        return jnp.maximum(super().error(y0[0], y1[0], error[0], rtol, atol), of_x)

    def unpack(self, y: State) -> Inexact[Array, "band row"]:
        return jnp.stack([y[0], jnp.pad(self.J0 * bounded_exp(y[1]), (0, 1))])


class BandSystem(System):
    """Eq. todaoff and todadiag, on L[b, n] = H[n + b, n]."""

    def decay(self, y: State) -> State:
        return y[0].real - _along_rows(y[0].real, len(y))

    def field(self, y: State) -> State:
        rows = len(y)
        padded = jnp.pad(y, ((0, rows), (rows, 0)))

        def through(
            j: Int[Array, ""], total: Inexact[Array, "band row"]
        ) -> Inexact[Array, "band row"]:
            """The paths through k = n + b + j and through k = n - j; those between cancel."""
            below = jax.lax.dynamic_slice(padded, (j, jnp.full_like(j, rows)), y.shape)
            left = jax.lax.dynamic_slice(padded, (j, rows - j), y.shape)
            return total + 2 * (_along_rows(y[j], rows).conj() * below - left * left[0].conj())

        return jax.lax.fori_loop(1, rows, through, -self.decay(y) * y)

    def i2_off(self, y: State) -> Float[Array, ""]:
        return jnp.sum(squared(y[1:]))

    def unpack(self, y: State) -> Inexact[Array, "band row"]:
        return y


def _along_rows(values: Inexact[Array, " row"], rows: int) -> Inexact[Array, "band row"]:
    """values[n + b] at [b, n], and 0 past the end."""
    return jnp.pad(values, (0, rows))[jnp.arange(rows)[:, None] + jnp.arange(values.size)]


def _pack(_: None, bands: Inexact[Array, "band row"]) -> tuple[System, State]:
    energies = bands[0].real
    scale = energy_scale(energies - jnp.mean(energies), bands[1:] * len(bands) ** 0.5)
    if len(bands) == 2:
        return TridiagonalSystem(Toda(), scale, bands[1, :-1]), (energies, 0 * energies[1:])
    return BandSystem(Toda(), scale), bands


def _check_bands(value: object) -> Inexact[Array, "*batch band row"]:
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
) -> BandResult:
    """The Toda flow of Hermitian band matrices, at O(B^2 M) for each evaluation.

    The options are those of ``flow``. Sorting M levels takes steps in proportion to M, so
    ``max_steps`` defaults to 100,000 + 2,000 M.

    Args:
        bands: Shape (..., B + 1, M), with ``bands[b, n]`` = H[n + b, n] and zeros past the end:
            the ``lower=True`` form of ``scipy.linalg.eig_banded``.
    """
    L = fit_precision("bands", _check_bands(bands))
    rows, size = L.shape[-2:]
    rtol_for_size = min(max(1e-8 / size, 1e-13), 1e-10)  # the errors of the steps add up
    job = Job(
        pack=_pack,
        shared=lambda: None,
        models=L,
        batch_shape=L.shape[:-2],
        dtype=L.dtype,
        footprint=Footprint(work=30 * rows * size, result=rows * size),
        what=f"Flowing bands of shape {L.shape}",
        remedy="Take fewer matrices or saved points.",
    )
    max_steps = min(100_000 + 2_000 * size, 2**30) if max_steps is None else max_steps
    options = Options.among(locals())
    defaults = Defaults("runge-kutta" if rows == 2 else "exponential", rtol_for_size)
    request = check_options(options, job.batch_shape, L.dtype, lambda _: defaults)
    outcome = solve(job, request)
    warn_of_failures(outcome.status, l_max_intended=request.settings.off_tol == 0)
    return BandResult(
        l=outcome.l,
        bands=outcome.state,
        status=outcome.status,
        steps=outcome.steps,
        trajectory=None if outcome.saved is None else BandSnapshot(*outcome.saved),
        model=L,
        **request.for_result(job.batch_shape),
    )
