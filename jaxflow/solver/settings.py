"""The options of a flow: their checks and their defaults."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflow.schemes.base import Defaults
from jaxflow.solver.capped import Capped
from jaxflow.solver.ends import EndSolver
from jaxflow.solver.exponential import Exponential, Unitary
from jaxflow.solver.extrapolation import LinearlyImplicit
from jaxflow.solver.scheduled import Scheduled
from jaxflow.solver.steppers import RungeKutta
from jaxflow.support.arguments import choice, finite_array, integer, is_traced, nonnegative

SOLVERS: dict[str, type[diffrax.AbstractSolver]] = {
    "runge-kutta": RungeKutta,
    "exponential": Exponential,
    "unitary": Unitary,
    "scheduled": Scheduled,
    "capped": Capped,
    "linearly-implicit": LinearlyImplicit,
}

ADJOINTS = ("reverse", "forward", "direct")

SolverLike = str | diffrax.AbstractSolver | None


class Options(NamedTuple):
    """The options as the user gave them."""

    l_max: Any = None
    off_tol: float | None = None
    rtol: float | None = None
    atol: float | None = None
    max_steps: int | None = None
    save_at: Any = None
    solver: SolverLike = None
    step_size: float | None = None
    progress: bool = False
    adjoint: str = "reverse"
    checkpoints: int | None = None
    angle_tol: float | None = None

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Options":
        """From the arguments of an entry point, which takes each of these by its name."""
        return cls(*(arguments[name] for name in cls._fields))


@dataclasses.dataclass(frozen=True)
class Settings:
    """The options that a flow ran with, defaults filled in."""

    off_tol: float
    rtol: float
    atol: float
    max_steps: int
    solver: Any
    step_size: float | None
    adjoint: str
    checkpoints: int | None
    angle_tol: float | None = None
    """The angle that each pair of levels may have left. It is None if the angles do not count."""


class Request(NamedTuple):
    """The options, checked. ``l_max`` has one value for each realization."""

    settings: Settings
    l_max: Float[Array, "*batch"] | None = None
    save_at: Float[Array, " point"] | None = None
    progress: bool = False

    def for_result(self, batch_shape: tuple[int, ...]) -> dict[str, Any]:
        """The fields that a result keeps, all with the leading axes of the batch."""
        l_max, save_at = self.l_max_for(batch_shape), for_each(self.save_at, batch_shape)
        return {"settings": self.settings, "l_max": l_max, "save_at": save_at}

    def l_max_for(self, batch_shape: tuple[int, ...]) -> Float[Array, "..."] | None:
        """``l_max`` for a batch that may have further axes, such as that of windows."""
        if self.l_max is None:
            return None
        with jax.ensure_compile_time_eval():
            wider = jnp.expand_dims(self.l_max, range(self.l_max.ndim, len(batch_shape)))
        return for_each(wider, batch_shape, ())


def check_options(
    options: Options,
    batch_shape: tuple[int, ...],
    dtype: np.dtype,
    defaults: Callable[[bool], Defaults],
) -> Request:
    """The one place where the options of a flow are refused or filled in."""
    _, off_tol, rtol, atol, max_steps, _, solver, step_size, *_ = options
    real = np.finfo(dtype).dtype
    l_max = check_l_max(options.l_max, batch_shape, real)
    save_at = check_save_at(options.save_at, l_max, real)
    single = np.finfo(dtype).bits == 32
    path_matters = any(option is not None for option in (l_max, save_at, rtol, atol))
    suited = defaults(path_matters)
    if not isinstance(solver, diffrax.AbstractSolver):
        name = suited.solver if solver is None else solver
        if solver is None and name in ("scheduled", "capped") and step_size is not None:
            name = "unitary"
        solver = choice("solver (or a diffrax solver)", name, SOLVERS)()
    if isinstance(solver, EndSolver):
        _check_end_solver(type(solver).__name__.lower(), options._replace(l_max=l_max), suited)
    elif step_size is not None:
        if (step_size := nonnegative("step_size", step_size)) == 0:
            raise ValueError("step_size must be positive, got 0; leave it out for adaptive steps.")
    elif not isinstance(solver, diffrax.AbstractAdaptiveSolver):
        raise ValueError(
            f"solver {type(solver).__name__} has no error estimate; pass step_size as well."
        )

    angle_tol = default_angle_tol(dtype) if off_tol is None and l_max is None else None
    if options.angle_tol is not None and not (
        angle_tol := nonnegative("angle_tol", options.angle_tol)
    ):
        raise ValueError("angle_tol must be positive, got 0; the angles only tend to zero.")
    off_tol = (1e-4 if single else 1e-8) if off_tol is None else nonnegative("off_tol", off_tol)
    if off_tol == 0 and l_max is None:
        raise ValueError("off_tol=0 never stops by itself; pass l_max as well.")
    # The end of a unitary flow is exact whatever the path, which only has to keep the labels.
    usual = 1e-5 if single else suited.rtol
    usual = 1e-4 if isinstance(solver, Unitary | EndSolver) and not path_matters else usual
    rtol = usual if rtol is None else nonnegative("rtol", rtol)
    atol = rtol if atol is None else nonnegative("atol", atol)
    if atol == 0:
        raise ValueError("atol must be positive, got 0: the off-diagonal elements flow to zero.")
    max_steps = 100_000 if max_steps is None else integer("max_steps", max_steps, 1, 2**31 - 2)
    adjoint = choice("adjoint", options.adjoint, {name: name for name in ADJOINTS})
    checkpoints = options.checkpoints
    checkpoints = None if checkpoints is None else integer("checkpoints", checkpoints, 1)
    settings = Settings(
        off_tol, rtol, atol, max_steps, solver, step_size, adjoint, checkpoints, angle_tol
    )
    return Request(settings, l_max, save_at, options.progress)


def default_angle_tol(dtype: np.dtype) -> float:
    """The angle |H_uv| / |d| below which a pair of levels counts as diagonal."""
    return 1e-3 if np.finfo(dtype).bits == 32 else 1e-6


def _check_end_solver(solver: str, options: Options, defaults: Defaults) -> None:
    if not defaults.allows_end_solver:
        raise ValueError(
            f"solver {solver!r} needs a dense flow (flow_matrix, or the scheme Exact or Windows) "
            "and a generator that is odd in d; leave the solver out."
        )
    for name in "l_max", "save_at", "step_size":
        if getattr(options, name) is not None:
            raise ValueError(
                f"solver {solver!r} finds only the end of a flow, and so takes no {name}; to "
                "follow the path, use 'unitary' or 'exponential'."
            )


def check_l_max(
    l_max: Any, batch_shape: tuple[int, ...], dtype: np.dtype, name: str = "l_max"
) -> Array | None:
    """``l_max`` for each realization."""
    if l_max is None or (isinstance(l_max, float) and l_max == math.inf):
        return None
    array = finite_array(name, l_max, dtype)
    if not is_traced(array) and np.any(np.asarray(array) < 0):
        raise ValueError(f"{name} must be at least 0, got {l_max}; flows only run forward.")
    if array.shape not in ((), batch_shape):
        raise ValueError(
            f"{name} has shape {array.shape}; pass one number, or one for each of {batch_shape}."
        )
    return for_each(array, batch_shape, ())


def for_each(array: Array | None, batch_shape: tuple[int, ...], shape: Any = None) -> Array | None:
    """``array``, repeated for each realization; by default all its axes follow theirs."""
    if array is None:
        return None
    with jax.ensure_compile_time_eval():
        return jnp.broadcast_to(array, batch_shape + (array.shape if shape is None else shape))


def check_save_at(save_at: Any, l_max: Array | None, dtype: np.dtype) -> Array | None:
    """``save_at`` as an ascending array of l."""
    if save_at is None:
        return None
    array = finite_array("save_at", save_at, dtype)
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"save_at has shape {array.shape}; pass a list of values of l.")
    if not is_traced(array):
        points = np.asarray(array)
        if points[0] < 0 or np.any(np.diff(points) < 0):
            raise ValueError("save_at must ascend from 0 or above; sort it.")
        if l_max is not None and not is_traced(l_max):
            # The last point of a geomspace may pass its stated end by a rounding error.
            end = np.max(np.asarray(l_max)) if l_max.size else np.inf
            if points[-1] > end * (1 + 16 * np.finfo(dtype).eps):
                raise ValueError(f"save_at reaches {points[-1]}, past l_max = {end}; raise l_max.")
    return array
