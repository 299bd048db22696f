"""One step of a dense flow to its end: each pair of levels turns as far as it would on its own."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxflow.generators import Generator, evaluate
from jaxflow.schemes.forms import Form, HermitianForm
from jaxflow.solver.rotations import Matrix, Rotation
from jaxflow.support.matrices import squared
from jaxflow.support.pairs import Pairs

Time = Float[Array | np.ndarray, ""] | float


def still_turning(pairs: Pairs, angle_tol: Float[ArrayLike, ""]) -> Bool[Array, "row column"]:
    """The pairs that a step must turn, however weak: those that are open, or nearly so."""
    return pairs._replace(round_off=pairs.round_off / 2).are_open(angle_tol / 2)


def half_angle(double: Matrix) -> Matrix:
    """The angle a for which ``double`` is tan 2a, with the phase of ``double``."""
    tangent = double / (1 + jnp.sqrt(1 + squared(double)))
    # A Padé form of the arc tangent. The next step corrects its error of at most 2e-4.
    x = squared(tangent)
    return tangent * ((945 + x * (735 + 64 * x)) / (945 + x * (1050 + 225 * x)))


class Pace(NamedTuple):
    """The generator and the units, from which the angle of each pair of levels follows.

    Its fields, and the matrices that its methods take, are in units of ``scale``.
    """

    generator: Generator
    scale: Float[Array, ""]
    floor: Float[ArrayLike, ""] = 0.0
    """Elements whose square is below this are left alone."""
    tie_breaking_gaps: Float[ArrayLike, "row column"] | None = None
    """What stands in for a difference of levels that is only round-off."""
    form: Form = HermitianForm()
    angle_tol: Float[ArrayLike, ""] | None = None
    """Pairs with a larger angle turn even if their element is below the floor."""
    round_off: Float[ArrayLike, ""] = 0.0
    """The last digit of a level, which limits that."""

    def pairs(
        self, M: Matrix
    ) -> tuple[Float[Array, "row column"], Matrix, Bool[Array, "row column"]]:
        """The difference d of each pair, its element, and whether that pair can turn."""
        d, elements = self.form.pairs(M)
        counts = squared(elements) > self.floor
        if self.angle_tol is not None:
            counts |= still_turning(Pairs(d, elements, jnp.asarray(self.round_off)), self.angle_tol)
        if self.tie_breaking_gaps is not None:
            d = jnp.where(jnp.abs(d) <= 8 * jnp.finfo(d.dtype).eps, self.tie_breaking_gaps, d)
        return d, elements, (d != 0) & counts

    def angles(self, M: Matrix, h: Time) -> Matrix:
        """How far each pair would turn alone in the time h, with the phase of its element.

        tan 2 theta = 2 |H_uv| / d decays at the rate (d^2 + 4 |H_uv|^2) g / d. That is exact for
        Wegner's and the tangent generator.
        """
        d, H, live = self.pairs(M)
        weight = squared(H)
        duration = h * self.scale**2
        if self.generator.power != 1:
            apart = self.scale * jnp.abs(jnp.where(live, d, 1))
            slope = evaluate(self.generator, apart, self.scale**2 * weight) / apart
            duration = jnp.where(slope > 0, duration * slope, 0)
        duration = jnp.minimum(duration, jnp.finfo(d.dtype).max ** 0.75).astype(d.dtype)
        left = jnp.exp(-(d**2 + 4 * weight) * duration)
        # tan 2a, for the angle a from theta before the step to theta after it.
        return half_angle(H * jnp.where(live, 2 * d * (1 - left) / (d**2 + 4 * weight * left), 0))

    def step(self, M: Matrix, U: Matrix, h: Time) -> tuple[Matrix, Matrix]:
        """M and U after a step of the length h."""
        rotation = Rotation.exp(self.angles(M, h))
        return self.form.conjugated(rotation.X, M), rotation.after(U)
