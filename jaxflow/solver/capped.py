"""The capped dense flow: each step is one exact rotation, as long as its size allows.

When only the end of a flow matters, its path has one job: to give each level the label that the
generator gives it. So the size of a rotation is controlled, and not its local error.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxflow.generators import Generator, evaluate
from jaxflow.schemes.dense import conjugate, diagonal_of, identity_like, off_diagonal_weight
from jaxflow.schemes.equations import State
from jaxflow.solver.control import RUNNING
from jaxflow.solver.ends import BlockEnd, EndSolver, Goal, status_at_rest
from jaxflow.solver.pace import Pace, Time, still_turning
from jaxflow.solver.status import Status
from jaxflow.solver.steppers import unfused
from jaxflow.solver.units import decay_rate
from jaxflow.support.arguments import nonnegative
from jaxflow.support.lapack import invert_dominant
from jaxflow.support.matrices import adjoint, product, squared
from jaxflow.support.pairs import Pairs, has_converged

_E_FOLDS = 20
"""A step in which every pair decays by this much is as good as an infinite one."""
_LONG_ENOUGH = 0.8
"""The share of the cap at which the search for a longer step ends."""
_MOST_TRIALS = 40
_FIRST_GUESS = 0.05
_GROWTH = 1.3
"""The guess for the length of a step, over that of the step before."""


class Decays(NamedTuple):
    """Each pair of levels as if it were alone, where tan 2 theta = 2 H_uv / d decays at ``rate``.

    That law is exact for Wegner's and the tangent generator. Single precision serves, because any
    angle gives an exact rotation, and the next step corrects it.
    """

    elements: Inexact[Array, "row column"]
    d: Float[Array, "row column"]
    rate: Float[Array, "row column"]

    @classmethod
    def of(cls, H: Inexact[Array, "row column"], pace: Pace) -> "Decays":
        assert pace.tie_breaking_gaps is not None and pace.angle_tol is not None
        energies, weight = diagonal_of(H), squared(H)
        d = energies[:, None] - energies
        d = jnp.where(d == 0, pace.scale * pace.tie_breaking_gaps, d)
        live = (weight > pace.floor * pace.scale**2) & ~jnp.eye(len(H), dtype=bool)
        live |= still_turning(Pairs.of_matrix(H, pace.scale), pace.angle_tol)
        rate = jnp.where(
            live, (d**2 + 4 * weight) * (1 / decay_rate(pace.generator, pace.scale)), 0
        )
        if pace.generator.power != 1:
            apart = jnp.maximum(jnp.abs(d), jnp.finfo(d.dtype).eps * pace.scale)
            rate *= jnp.maximum(evaluate(pace.generator, apart, weight) / apart, 0)
        single, unit = jnp.complex64 if jnp.iscomplexobj(H) else jnp.float32, 1 / pace.scale
        return cls((H * unit).astype(single), *(x.astype(jnp.float32) for x in (d * unit, rate)))

    def turn(self, h: Time) -> Inexact[Array, "row column"]:
        """tan(2 a) / 2, where a is the angle by which each pair turns in the time h."""
        left = jnp.exp(-self.rate * h)
        below = self.d**2 + 4 * squared(self.elements) * left + jnp.finfo(jnp.float32).tiny
        return self.elements * (self.d * (1 - left) / below)


class Capped(EndSolver):
    """A solver for dense flows of which only the end matters, with steps of limited size.

    Each step turns every pair of levels as far as it would turn on its own, by one exact rotation,
    so the spectrum is kept to round-off. The path is followed only well enough to label the levels.
    ``rtol`` and ``atol`` have no effect, and ``l_max`` and ``save_at`` are refused.

    The length of a step depends on the whole matrix. So two windows can label a nearly tied pair
    differently, which gives ``Windows`` a coupling that does not exist. ``Scheduled`` does not.

    Args:
        cap: The largest norm of a row of a step's generator. With a smaller one, more levels get
            the label of the continuous flow, and the steps grow in number as 1 / cap.

    Examples:
        >>> A = np.diag([1.0, 2.0, 3.0, 4.0]) + np.eye(4, k=1) + np.eye(4, k=-1)
        >>> print(np.round(jf.flow_matrix(A, solver=jf.Capped()).spectrum, 3))
        [0.255 1.823 3.177 4.745]
    """

    cap: float = eqx.field(static=True)

    def __init__(self, cap: float = 0.11) -> None:
        self.cap = nonnegative("cap", cap)
        if not 1e-4 <= self.cap <= 0.5:
            raise ValueError(
                f"cap must be from 0.0001 to 0.5, got {cap}; the default suits most flows."
            )

    def turned(self, y: State, h: Time, pace: Pace) -> State:
        return self._turned(y, h, Decays.of(y[0], pace))

    def _turned(self, y: State, h: Time, pairs: Decays) -> State:
        def coordinate(elements: Inexact[Array, "row column"]) -> Inexact[Array, "row column"]:
            """2 tan(a / 2), which the Cayley transform turns into the angle a."""
            turn = pairs._replace(elements=elements).turn(h)
            return turn * (1 - 1.25 * squared(turn))

        # Written to memory, or XLA computes it again for its adjoint. The two could then differ by
        # single-precision round-off, and the step would no longer be a rotation.
        omega = unfused(coordinate, jnp.asarray(h >= 0))(pairs.elements)
        H, U = y
        omega = jax.lax.optimization_barrier(omega).astype(H.dtype)
        half, one = (omega - adjoint(omega)) / 4, identity_like(H)
        C = 2 * invert_dominant(one - half) - one  # (1 - half)^-1 (1 + half)
        return conjugate(C, H), None if U is None else product(C, U)

    def longest_step(self, pairs: Decays, guess: Float[Array, ""]) -> tuple[Array, Array, Array]:
        """A long step that keeps to the cap: its length, its angle, and whether all pairs finish.

        The angle grows with the length. The search goes outwards from ``guess``, and then bisects.
        """
        end = _E_FOLDS / jnp.min(jnp.where(pairs.rate > 1e-29, pairs.rate, 1e29))

        def searching(state: Float[Array, "5"]) -> Bool[Array, ""]:
            trial, _, short, long, angle = state
            found = (angle >= _LONG_ENOUGH * self.cap) | (short >= end) | (long < 1.05 * short)
            return ~found & (trial < _MOST_TRIALS)

        def attempt(state: Float[Array, "5"]) -> Float[Array, "5"]:
            trial, h, short, long, angle = state
            now = jnp.sqrt(jnp.max(jnp.sum(squared(pairs.turn(h)), -1)))
            fits = now <= self.cap
            short, angle = jnp.where(fits, h, short), jnp.where(fits, now, angle)
            long = jnp.where(fits, long, h)
            outwards = h * jnp.clip(0.9 * self.cap / now, 1e-2, 1e3) ** (1.5 + trial)
            h = jnp.where((short > 0) & (long < jnp.inf), short * jnp.sqrt(long / short), outwards)
            return jnp.stack([trial + 1, jnp.clip(h, 1e-30, end), short, long, angle])

        # One array, because XLA compiles a kernel for every number that a loop carries.
        start = jnp.array([0, jnp.minimum(guess, end), 0, jnp.inf, 0], jnp.float32)
        _, _, h, _, angle = jax.lax.while_loop(searching, attempt, start)
        return h, angle, h >= end

    def diagonalize(
        self,
        H: Inexact[Array, "row column"],
        generator: Generator,
        goal: Goal,
        max_steps: Int[Array, ""],
        unitary: bool,
    ) -> BlockEnd:
        real = goal.target.dtype
        rate = decay_rate(generator, goal.scale)
        pace = goal.pace(H, generator)

        def advance(state: tuple[State, Array]) -> tuple[State, Array]:
            y, (t, steps, _, guess, before) = state
            pairs = Decays.of(y[0], pace)
            h, angle, whole = self.longest_step(pairs, guess)
            y = self._turned(y, h, pairs)
            i2_off = off_diagonal_weight(y[0])
            at_rest = whole & (angle < 100 * jnp.finfo(real).eps) & (i2_off > before / 2)
            status = jnp.where(steps + 1 >= max_steps, Status.MAX_STEPS.value, RUNNING)
            status = jnp.where(at_rest, status_at_rest(generator), status)
            status = jnp.where((h == 0) | ~jnp.isfinite(i2_off), Status.SINGULAR.value, status)
            is_diagonal = has_converged(y[0], i2_off <= goal.target, goal.angle_tol, goal.scale)
            status = jnp.where(is_diagonal, Status.CONVERGED.value, status)
            return y, jnp.array([t + h, steps + 1, status, _GROWTH * h, i2_off], real)

        y0 = H, identity_like(H) if unitary else None
        start = y0, jnp.array([0, 0, goal.status, _FIRST_GUESS, jnp.inf], real)
        y, progress = jax.lax.while_loop(lambda state: state[1][2] == RUNNING, advance, start)
        steps, status = progress[1:3].astype(jnp.int32)
        return BlockEnd(*y, progress[0] / rate, steps, status, evaluations=steps)
