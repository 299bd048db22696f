"""Units: the range of energies that each precision can flow, and the rate of a flow."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.generators import Generator, evaluate
from jaxflow.support.arguments import is_traced

WEAK_FLIP = 3e-3
"""A flip below this share of the energy scale is weak: tolerances in that scale overlook it."""


def last_time(dtype: np.dtype) -> float:
    """The dimensionless time by which Wegner's flow has resolved any gap above round-off."""
    return 1e13 if np.finfo(dtype).bits == 32 else 1e30


def scale_range(dtype: np.dtype) -> tuple[float, float]:
    """The energy scales whose cubes and flow times this precision can hold."""
    return (1e-8, 1e8) if np.finfo(dtype).bits == 32 else (1e-70, 1e70)


def decay_rate(generator: Generator, scale: Array) -> Array:
    """How fast the generator removes an element across a typical energy difference."""
    d = scale[None]
    rate = jax.lax.stop_gradient(jnp.abs(d * evaluate(generator, d, 0 * d))[0])
    return jnp.where((rate > 0) & jnp.isfinite(rate), rate, 1)


def fit_precision(name: str, hamiltonian: Any) -> Any:
    """``hamiltonian``, widened to float64 if its units put it out of the range of float32."""
    if is_traced(hamiltonian):
        return hamiltonian
    leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(hamiltonian)]
    largest = max(float(np.max(np.abs(x), initial=0, where=np.isfinite(x))) for x in leaves)

    def fits(dtype: Any) -> bool:
        low, high = scale_range(dtype)
        return largest == 0 or 100 * low <= largest <= high / 100

    if fits(leaves[0].dtype):
        return hamiltonian
    widest = jax.dtypes.canonicalize_dtype(np.float64)
    if not fits(widest):
        raise ValueError(
            f"{name} has energies of order {largest:.0e}, whose cubes {widest} cannot hold; "
            "change the unit of energy."
        )
    return in_double_precision(hamiltonian)


def in_double_precision(hamiltonian: Any) -> Any:
    """``hamiltonian`` with all its numbers in float64 or complex128."""
    with jax.ensure_compile_time_eval():
        return jax.tree.map(lambda x: x.astype(np.promote_types(x.dtype, np.float64)), hamiltonian)
