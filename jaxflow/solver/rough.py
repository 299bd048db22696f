"""The steps of the scheduled flow that run in single precision, and give U to about 1e-5."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxflow.schemes.dense import diagonal_of, identity_like
from jaxflow.solver.bands import Bands
from jaxflow.solver.control import RUNNING
from jaxflow.solver.ends import Goal
from jaxflow.solver.pace import Pace
from jaxflow.solver.rotations import Matrix
from jaxflow.solver.units import WEAK_FLIP
from jaxflow.support.matrices import product, squared

_NOISE = 1e-7
"""In single precision, elements below this share of the scale are left alone."""
_QUIET = 1e-5
"""Single precision has done its part once every element is below this share."""
_WIDE = 200
"""From this side on, a matrix takes its late steps in bands."""
_SMALL_ANGLE = 2.5e-3
"""Up to this angle, a pair turns by the first order alone. ``made_unitary`` mends the second."""


class _State(NamedTuple):
    """The matrix or its bands, in units of the scale, with the rotation so far."""

    H: Inexact[Array, "*band row column"]
    U: Inexact[Array, "*band row column"]
    steps: Int[Array, ""]


class _Course(NamedTuple):
    """Which steps are taken, and when they end."""

    pace: Pace
    lengths: Float[Array, " step"]
    most_steps: Int[Array, ""]
    quiet: Float[Array, ""]
    """The steps end once the square of every off-diagonal element is below this."""

    def goes_on(self, now: _State) -> Bool[Array, ""]:
        weights = jnp.where(jnp.eye(now.H.shape[-1], dtype=bool), 0, squared(now.H))
        return (now.steps < self.most_steps) & (jnp.max(weights) > self.quiet)

    def advance(self, now: _State) -> _State:
        step = self.pace.step if now.H.ndim == 2 else jax.vmap(self.pace.step, (0, 0, None))
        H, U = step(now.H, now.U, self.lengths[now.steps])
        return _State(H, U, now.steps + 1)


def suits_single_precision(H: Matrix, goal: Goal) -> Bool[Array, ""]:
    """Whether no symmetry ties levels together. Noise would break that tie, and hide a stall."""
    energies = jnp.diagonal(H) * (1 / goal.scale)
    apart = ~jnp.eye(len(H), dtype=bool)
    coupled = jnp.any(apart & (H != 0), 1)  # the others may be padding
    gaps = jnp.where(apart & coupled & coupled[:, None], jnp.abs(energies[:, None] - energies), 1)
    nearest = jnp.min(gaps, 1)
    # By chance a few levels are close, but none are equal.
    tied = (jnp.min(nearest) < 1e-12) | (8 * jnp.sum(nearest < 1e-5) > jnp.sum(coupled))
    # Single precision does not resolve the resonances of a weak part.
    has_weak_part = goal.flips.weakest_site < WEAK_FLIP * goal.scale
    return (goal.status == RUNNING) & ~tied & ~has_weak_part


def rough_steps(
    H: Matrix, pace: Pace, lengths: Float[Array, " step"], most_steps: Int[Array, ""]
) -> tuple[Matrix, Int[Array, ""]]:
    """U after at most ``most_steps`` steps in single precision, and their number."""
    quiet = jnp.maximum(4 * pace.floor, _QUIET**2)
    rough_pace = pace._replace(floor=np.float32(_NOISE**2), tie_breaking_gaps=None, angle_tol=None)
    course = _Course(rough_pace, lengths, most_steps, quiet)
    single = (H * (1 / pace.scale)).astype(np.complex64 if jnp.iscomplexobj(H) else np.float32)
    start = _State(single, identity_like(single), jnp.zeros((), jnp.int32))
    if len(H) < _WIDE or not pace.form.has_ordered_levels:
        end = jax.lax.while_loop(course.goes_on, course.advance, start)
        return end.U, end.steps

    def needs_the_whole_matrix(now: _State) -> Bool[Array, ""]:
        return course.goes_on(now) & ((now.steps == 0) | ~_fits_in_bands(now.H))

    now = jax.lax.while_loop(needs_the_whole_matrix, course.advance, start)
    return jax.lax.cond(
        course.goes_on(now), lambda: _steps_in_bands(course, now), lambda: (now.U, now.steps)
    )


def _fits_in_bands(H: Matrix) -> Bool[Array, ""]:
    """Whether all pairs of distant levels have only a small angle left to turn."""
    energies = diagonal_of(H)
    large = squared(H) > (_SMALL_ANGLE * (energies[:, None] - energies)) ** 2
    return ~jnp.any(large & Bands.of(energies).distant())


def _steps_in_bands(course: _Course, now: _State) -> tuple[Matrix, Int[Array, ""]]:
    """Distant levels turn to their end at once, and the bands take the rest of the schedule."""
    bands = Bands.of(diagonal_of(now.H))
    angles = jnp.where(bands.distant(), course.pace.angles(now.H, np.inf), 0)
    U = now.U + product(angles, now.U)

    blocks = bands.cut(now.H)
    start = _State(blocks, identity_like(blocks), now.steps)
    end = jax.lax.while_loop(course.goes_on, course.advance, start)
    return bands.after(end.U, U), end.steps
