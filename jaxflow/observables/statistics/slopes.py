"""The derivative of a disorder average, also of quantities that jump."""

import functools
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxflow.observables.statistics.averages import Average, average_over, disorder_average
from jaxflow.support.arguments import finite_array, is_traced, nonnegative
from jaxflow.support.errors import ApproximationWarning, warn
from jaxflow.support.tuples import WithExtras

_FIRST_STEP = 1 / 8
"""As a share of x."""
_MOST_HALVINGS = 6


class Slope(WithExtras, Average):  # type: ignore[misc]
    """The ``Average`` that ``disorder_slope`` returns. It unpacks into the same four fields.

    Attributes:
        step: The half-width of the central difference, for each element.
        bias: About how far that finite step has moved ``mean``. It is not part of ``error``.

    Examples:
        >>> slope = jf.disorder_slope(lambda x: x**3 * np.ones(3), 1.0, step=0.1)
        >>> round(float(slope.mean), 6), round(float(slope.bias), 6)  # the true slope is 3
        (3.01, 0.01)
    """

    _extras = ("step", "bias")
    step: Float[ArrayLike, "..."]
    bias: Float[ArrayLike, "..."]

    def __new__(cls, *fields: Array, step: ArrayLike = np.nan, bias: ArrayLike = np.nan) -> Self:
        slope = super().__new__(cls, *fields)
        slope.step, slope.bias = step, bias
        return slope

    def __repr__(self) -> str:
        table = repr(Average(*self))
        if is_traced(self) or np.asarray(self.bias).dtype.kind != "f":
            return table
        step, bias = np.max(self.step), np.max(np.abs(self.bias))
        if np.ndim(self.bias):
            return f"{table}\nsteps of up to {step:.3g}, with a bias of up to {bias:.1g}"
        return f"{table}, over a step of {step:.3g} with a bias of about {bias:.1g}"


def disorder_slope(
    f: Callable[[Any], Float[ArrayLike, "sample ..."]],
    x: Float[ArrayLike, "*parameter"],
    step: Float[ArrayLike, "*#parameter"] | None = None,
) -> Slope:
    """d/dx of the mean of ``f(x)`` over its leading axis, with a standard error.

    Where labels swap at a resonance, a sample's couplings and energies jump. The mean of the
    samples' derivatives, which ``jax.grad`` gives, misses those jumps and can have the wrong sign.
    Central differences over a finite step, on the same samples, include them.

    A small step is noisy and a large one is biased. The step starts at |x| / 8, or 1 / 8 at x = 0,
    and is halved while its bias stands out against the error. The bias is a third of the change
    on doubling the step, so ``f`` is called as far as twice the step from x.

    Args:
        f: Gives the same samples at every x, as a random model with a fixed key does. A failed
            sample should be NaN; it is left out, counted in ``excluded``, and warned of.
        x: One number, or an array of parameters. Those are varied one at a time, each by a step of
            its own, and ``f`` is given a NumPy array.
        step: A step of your own, or one for each parameter.

    Returns:
        A ``Slope``, whose fields have the axes of one sample of ``f(x)``, and then those of ``x``.

    Examples:
        >>> slope = jf.disorder_slope(lambda x: x**2 * np.array([1.0, 2.0, 3.0]), 1.0)
        >>> round(float(slope.mean), 6)
        4.0
        >>> slope = jf.disorder_slope(lambda x: x[0] * x[1] * np.array([1.0, 3.0]), [1.0, 5.0])
        >>> np.round(slope.mean, 6).tolist()
        [10.0, 2.0]
    """
    if is_traced(x, step):
        raise ValueError("x and step must be known numbers; call disorder_slope outside jit.")
    if finite_array("x", x).size == 0:
        raise ValueError("x is empty; pass a number, or an array of parameters.")
    point = np.array(x, float)
    if np.shape(step) not in ((), point.shape):  # type: ignore[arg-type]
        raise ValueError(
            f"step has the shape {np.shape(step)}, and x {point.shape}; "  # type: ignore[arg-type]
            "pass one step, or one for each parameter."
        )
    own_steps = np.broadcast_to(np.array(step, object), point.shape)

    def f_of_one(place: tuple[int, ...], value: float) -> Float[ArrayLike, "sample ..."]:
        moved = point.copy()
        moved[place] = value
        return f(moved if point.ndim else value)

    found = [
        _differences(functools.partial(f_of_one, place), float(point[place]), own_steps.item(place))
        for place in np.ndindex(point.shape)
    ]
    differences, steps, bias = (
        np.stack(each, -1).reshape(each[0].shape + point.shape) for each in zip(*found, strict=True)
    )
    average = disorder_average(differences, True, axis=0)
    return Slope(*average, step=jnp.asarray(steps), bias=jnp.asarray(bias))


def _differences(
    f: Callable[[float], Float[ArrayLike, "sample ..."]], x: float, step: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The central difference of each sample by one parameter, with its step and its bias."""
    h = _FIRST_STEP * (abs(x) or 1) if step is None else nonnegative("step", step)
    if x + h == x:
        raise ValueError(f"step = {step} does not move x = {x}; pass a larger one, or none.")

    def difference(h: float) -> np.ndarray:
        above, below = (np.asarray(f(x + sign * h)) for sign in (1, -1))
        if above.shape != below.shape or above.ndim == 0 or above.dtype.kind not in "fiub":
            raise ValueError(
                f"f gave the shapes {above.shape} and {below.shape} of {above.dtype}; return real "
                "numbers with one row for each sample, and leave the mean to disorder_slope."
            )
        return (1.0 * above - below) / (2 * h)

    coarse = difference(2 * h)
    steps = bias = np.full(coarse.shape[1:], np.nan)
    chosen, unsettled = coarse, np.ones(steps.shape, bool)
    for _ in range(1 + _MOST_HALVINGS * (step is None)):
        fine = difference(h)
        mean, error = map(np.nan_to_num, average_over(fine, 0)[:2])
        shift, noise = map(np.nan_to_num, average_over((coarse - fine) / 3, 0)[:2])
        chosen, steps, bias = (
            np.where(unsettled, new, old)
            for new, old in ((fine, chosen), (h, steps), (shift, bias))
        )
        unsettled &= np.abs(shift) > error / 2 + 2 * noise + 1e-6 * np.abs(mean) + _rounding(fine)
        if not unsettled.any():
            break
        coarse, h = fine, h / 2
    if step is None and np.any(unsettled & (np.abs(bias) > 0.01 * np.abs(mean))):
        warn(
            f"The slope has not settled at a step of {2 * h:.2g}: its bias exceeds its error. The "
            "mean may have a kink or a jump at x; see the fields 'bias' and 'step'.",
            ApproximationWarning,
        )
    return chosen, steps, bias


def _rounding(samples: np.ndarray) -> float:
    """Elements whose slope vanishes differ by round-off at any step, and must not hold it up."""
    return 1e-9 * np.max(np.abs(samples), initial=0, where=np.isfinite(samples))
