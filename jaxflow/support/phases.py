"""The phase factors exp(-i x) of an evolution, of which one is needed for each level and time."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxflow.support import machine

_TERMS = 11
"""So many terms give the sine and the cosine to round-off, up to a right angle."""


@jax.custom_jvp
def phase_factors(angles: Float[Array, "..."]) -> Complex[Array, "..."]:
    """exp(-i angles). The phase is right to about one rounding error of the angle.

    On a CPU, XLA calls the C library for one sine at a time. A series runs on vectors, and is
    about ten times as fast.
    """
    if not machine.on_cpu():
        return jnp.exp(-1j * angles)
    turns = angles * (0.5 / math.pi)
    # If the product is fused into the subtraction, a huge angle leaves whole turns behind.
    for _ in range(2):
        turns = turns - jnp.round(turns)
    half = math.pi * turns
    cosine = sine_over_half = jnp.zeros_like(half)
    for k in reversed(range(_TERMS)):
        cosine = 1 / math.factorial(2 * k) - half**2 * cosine
        sine_over_half = 1 / math.factorial(2 * k + 1) - half**2 * sine_over_half
    sine = half * sine_over_half
    return jax.lax.complex(1 - 2 * sine**2, -2 * sine * cosine)


@phase_factors.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    factors = phase_factors(*primals)
    return factors, -1j * factors * tangents[0]
