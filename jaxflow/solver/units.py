"""The range of energies that each precision can flow."""

from typing import Any

import jax
import numpy as np

from jaxflow.support.arguments import is_traced


def scale_range(dtype: np.dtype) -> tuple[float, float]:
    """The energy scales whose cubes and flow times this precision can hold."""
    return (1e-8, 1e8) if np.finfo(dtype).bits == 32 else (1e-70, 1e70)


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
    with jax.ensure_compile_time_eval():
        return jax.tree.map(lambda x: x.astype(np.promote_types(x.dtype, widest)), hamiltonian)
