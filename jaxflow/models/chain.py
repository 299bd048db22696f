"""The XXZ chain with site-dependent fields and couplings."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow import tables
from jaxflow.arguments import finite_array, float_dtype, is_traced
from jaxflow.models.hamiltonian import Model, Regime
from jaxflow.spins.basis import Basis


def check_geometry(name: str, n_sites: int, periodic: Any) -> Basis:
    """The basis of a chain whose length was read from the argument ``name``."""
    if not isinstance(periodic, bool | np.bool_):
        raise ValueError(f"periodic must be True or False, got {periodic!r}.")
    if n_sites < 2:
        raise ValueError(f"{name} must describe at least 2 sites on its last axis, got {n_sites}.")
    if periodic and n_sites == 2:
        raise ValueError(
            "periodic=True needs at least 3 sites. A ring of 2 is the open chain with its two "
            "bonds added: pass their sums, with periodic=False."
        )
    return Basis(n_sites, bool(periodic))


class XXZChain(Model):
    """H = sum_i h_i Z_i + Jzz_i Z_i Z_{i+1} + J_i (s+_i s-_{i+1} + s-_i s+_{i+1}) (Eq. XXZh).

    Z is the Pauli matrix. Leading axes are realizations, and broadcast against each other.

    Args:
        h: Fields, shape (..., N).
        J: Hoppings, a scalar or shape (..., bonds).
        Jzz: Interactions, a scalar or shape (..., bonds).
        periodic: Whether a last bond joins site N - 1 to site 0.
    """

    h: Array
    J: Array
    Jzz: Array

    def __init__(self, h: Any, J: Any, Jzz: Any, periodic: bool = False) -> None:
        dtype = float_dtype(h, J, Jzz)
        h, J, Jzz = (finite_array(n, x, dtype) for n, x in (("h", h), ("J", J), ("Jzz", Jzz)))
        if h.ndim == 0:
            raise ValueError("h is a scalar, but it sets the length; pass one field for each site.")
        basis = check_geometry("h", h.shape[-1], periodic)
        for name, value in (("J", J), ("Jzz", Jzz)):
            if value.ndim and value.shape[-1] not in (1, basis.n_bonds):
                raise ValueError(
                    f"{name} has shape {value.shape}, but {basis.n_sites} sites with "
                    f"periodic={periodic} have {basis.n_bonds} bonds; pass a scalar or an array "
                    f"of shape (..., {basis.n_bonds})."
                )
        try:
            batch = np.broadcast_shapes(h.shape[:-1], J.shape[:-1], Jzz.shape[:-1])
        except ValueError:
            raise ValueError(
                f"The leading axes of h {h.shape}, J {J.shape} and Jzz {Jzz.shape} differ; "
                "give each the same realizations, or none."
            ) from None
        with jax.ensure_compile_time_eval():
            self.h = jnp.broadcast_to(h, (*batch, basis.n_sites))
            self.J = jnp.broadcast_to(J, (*batch, basis.n_bonds))
            self.Jzz = jnp.broadcast_to(Jzz, (*batch, basis.n_bonds))
        self.basis = basis

    @property
    def n_sites(self) -> int:
        return self.h.shape[-1]

    @property
    def periodic(self) -> bool:
        return self.basis.periodic

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.h.shape[:-1]

    @property
    def dtype(self) -> np.dtype:
        return self.h.dtype

    def __getitem__(self, index: Any) -> "XXZChain":
        """Some of the realizations."""
        return select(self, self.batch_shape, index)

    def energies_of(self, basis: Basis, spins: Array) -> Array:
        return _energies(self.h, self.Jzz, spins)

    def hoppings_of(self, basis: Basis) -> Array:
        return jnp.repeat(self.J, basis.count(2), -1)

    def is_free(self) -> bool:
        return not np.any(np.asarray(self.Jzz))

    def describe(self) -> str:
        return ", ".join(tables.span(name, getattr(self, name)) for name in ("h", "J", "Jzz"))

    def regime(self) -> Regime:
        if is_traced(self):  # nothing is known, so only the limits that always hold can apply
            return Regime(math.inf, math.inf, 1e-300, False)
        h, J = (np.atleast_2d(np.asarray(x, float)) for x in (self.h, self.J))
        J = np.sqrt(np.mean(J**2, -1, keepdims=True))
        w = h / np.where(J > 0, J, np.nan)

        def disorder(detunings: np.ndarray) -> float:
            logs = np.log(np.hypot(detunings, 0.1))
            count = np.isfinite(logs).sum((-2, -1))
            mean = np.nansum(logs, (-2, -1)) / np.maximum(count, 1)
            # For fields uniform in [-W, W], the typical difference is 2 W exp(-3/2).
            return float(np.min(np.exp(mean + 1.5) / 2, initial=math.inf, where=count > 0))

        first, second = np.diff(w), w[..., 2:] - w[..., :-2]
        dipole = disorder((first[..., 2:] - first[..., :-2]) / 2**0.5)
        exchange = 2 * float(np.max(J, initial=1e-300, where=np.isfinite(J)))
        free = self.is_free() and not self.periodic
        return Regime(min(disorder(first), disorder(second)), dipole, exchange, free)


def require_chain(model: Any, who: str) -> XXZChain:
    if not isinstance(model, XXZChain):
        raise ValueError(
            f"chain must be an XXZChain for {who}, got {type(model).__name__}; "
            "a RunningHamiltonian can be flowed with Closed, Span or Exact."
        )
    return model


@jax.jit
def _energies(h: Array, Jzz: Array, spins: Array) -> Array:
    n_sites = h.shape[-1]
    Jzz = jnp.zeros_like(h).at[..., : Jzz.shape[-1]].set(Jzz)

    # Site by site, so that the table of spins is never widened to floats as a whole.
    def add_site(i: Array, energies: Array) -> Array:
        return energies + spins[i] * (
            h[..., i, None] + Jzz[..., i, None] * spins[(i + 1) % n_sites]
        )

    zeros = jnp.zeros((*h.shape[:-1], spins.shape[-1]), h.dtype)
    return jax.lax.fori_loop(0, n_sites, add_site, zeros)


def select(tree: Any, batch_shape: tuple[int, ...], index: Any) -> Any:
    """``index`` applied to the leading axes ``batch_shape`` of every array in ``tree``."""
    if not batch_shape:
        raise IndexError("This is a single realization; only a batch can be indexed.")
    # NumPy refuses an index that is out of range, where JAX would clamp it.
    chosen = np.arange(np.prod(batch_shape)).reshape(batch_shape)[index]
    return jax.tree.map(lambda x: x[np.unravel_index(chosen, batch_shape)], tree)
