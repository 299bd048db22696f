"""The XXZ chain with site-dependent fields and couplings."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.batches import arrays
from jaxflow.batches.arrays import AnyArray
from jaxflow.geometry.boxes import Boxes
from jaxflow.geometry.covers import Cover, Family
from jaxflow.geometry.lattice import Lattice, Sites
from jaxflow.models.base import Populations, Regime, Remainder, z_of
from jaxflow.models.products import ProductModel, Products
from jaxflow.spins.catalogue import Catalogue, Ladder
from jaxflow.spins.edges import Indices
from jaxflow.spins.space import Listing, Space
from jaxflow.support import tables
from jaxflow.support.arguments import finite_array, float_dtype, is_traced, unchecked


def check_geometry(name: str, n_sites: int, periodic: object) -> Space:
    """The basis of a chain whose length was read from the argument ``name``."""
    if n_sites < 2:
        raise ValueError(f"{name} must describe at least 2 sites on its last axis, got {n_sites}.")
    return Space.chain(n_sites, Lattice.of(n_sites, periodic).periodic)


@functools.lru_cache(maxsize=32)
def _catalogue(lattice: Lattice) -> Catalogue:
    products: list[Sites] = [(), *((site,) for site in range(lattice.n_sites)), *lattice.bonds]
    return Catalogue(products, [Ladder((), (i,), (j,)) for i, j in lattice.bonds])


class XXZChain(ProductModel):
    """H = sum_i h_i Z_i + Jzz_i Z_i Z_{i+1} + J_i (s+_i s-_{i+1} + s-_i s+_{i+1}) (Eq. XXZh).

    Z is the Pauli matrix. Leading axes are realizations, and broadcast against each other.

    Args:
        h: Fields, shape (..., N).
        J: Hoppings, a scalar or shape (..., bonds).
        Jzz: Interactions, a scalar or shape (..., bonds).
        periodic: Whether a last bond joins site N - 1 to site 0.

    Examples:
        >>> pair = jf.XXZChain([1.0, 2.0], J=0.5, Jzz=0.0)
        >>> pair.to_matrix(n_up=1).tolist()
        [[-1.0, 0.5], [0.5, 1.0]]
    """

    h: Float[Array, "*batch site"]
    J: Float[Array, "*batch bond"]
    Jzz: Float[Array, "*batch bond"]

    def __init__(self, h: object, J: object, Jzz: object, periodic: bool = False) -> None:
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
    def batch_shape(self) -> tuple[int, ...]:
        return self.h.shape[:-1]

    @property
    def dtype(self) -> np.dtype:
        return self.h.dtype

    def energies_of(
        self, basis: Space, spins: Int[Indices, "site configuration"]
    ) -> Float[Array, "*batch configuration"]:
        return _energies(self.h, self.Jzz, spins)

    def hoppings_of(
        self, basis: Space, listing: Listing | None = None
    ) -> Float[Array, "*batch edge"]:
        return jnp.repeat(self.J, basis.count(2) if basis.flips else 0, -1)

    def flips(self) -> Float[Array, "*batch bond"]:
        return self.J

    def without_uniform_field(self) -> tuple["XXZChain", Float[AnyArray, "*batch"]]:
        h = arrays.library(self.h).asarray(self.h)
        field = arrays.common_part(h)
        rest = h - field[..., None]
        return unchecked(XXZChain, basis=self.basis, h=rest, J=self.J, Jzz=self.Jzz), field

    def listed_terms(self) -> Catalogue:
        return _catalogue(self.basis.lattice)

    def products(self) -> Products:
        xp = arrays.library(self)
        coefficients = xp.concatenate(
            [xp.zeros((*self.batch_shape, 1), self.h.dtype), self.h, self.Jzz], -1
        )
        return Products(self.listed_terms(), coefficients, self.J)

    def cut_out(self, family: Family, frozen: Populations | None) -> ProductModel:
        """A window of a chain is a chain again, which the paper's schemes can flow."""
        if not isinstance(family, Boxes):
            return super().cut_out(family, frozen)
        sites = family.sites
        h = arrays.gather(self.h, (..., sites))
        J, Jzz = (arrays.gather(x, (..., sites[:, :-1])) for x in (self.J, self.Jzz))
        if frozen is not None:
            h = arrays.as_array(_with_rims(h, self.Jzz, frozen, sites), like=self)
        return unchecked(XXZChain, basis=Space.chain(family.size), h=h, J=J, Jzz=Jzz)

    def remainder(self, cover: Cover) -> Remainder:
        none = np.zeros((*self.batch_shape, 0), self.dtype)
        return Remainder((), none, (), none)

    def is_free(self) -> bool:
        return not np.any(np.asarray(self.Jzz))

    def describe(self) -> str:
        return ", ".join(tables.span(name, getattr(self, name)) for name in ("h", "J", "Jzz"))

    def regime(self) -> Regime:
        if is_traced(self):  # nothing is known, so only the limits that always hold can apply
            return Regime()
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


def require_chain(model: object, who: str) -> XXZChain:
    if not isinstance(model, XXZChain):
        raise ValueError(
            f"The model must be an XXZChain for {who}, got {type(model).__name__}; "
            "other models can be flowed with Closed, Span, Exact or Windows."
        )
    return model


@arrays.numpy_or_compiled
def _with_rims(
    h: Float[Array, "*batch window place"],
    Jzz: Float[Array, "*batch bond"],
    frozen: Populations,
    sites: Int[Array, "window place"],
) -> Float[Array, "*batch window place"]:
    """The fields of each window, with those that the spins next to it exert on its ends."""
    xp = arrays.namespace(h)
    z = z_of(frozen)
    n_sites, width = z.shape[-1], h.shape[-1]
    before, last = sites[:, 0] - 1, sites[:, -1]
    left = arrays.take_or_zero(Jzz, before % n_sites) * z[..., before]
    right = arrays.take_or_zero(Jzz, last) * z[..., (last + 1) % n_sites]
    place = xp.arange(width)
    rims = left[..., None] * (place == 0) + right[..., None] * (place == width - 1)
    return h + rims.astype(h.dtype)


@jax.jit
def _energies(
    h: Float[Array, "*batch site"],
    Jzz: Float[Array, "*batch bond"],
    spins: Int[Array, "site configuration"],
) -> Float[Array, "*batch configuration"]:
    n_sites = h.shape[-1]
    Jzz = jnp.zeros_like(h).at[..., : Jzz.shape[-1]].set(Jzz)

    # Site by site, so that the table of spins is never widened to floats as a whole.
    def add_site(i: Array, energies: Array) -> Array:
        field = h[..., i, None] + Jzz[..., i, None] * spins[(i + 1) % n_sites]
        return energies + spins[i] * field

    zeros = jnp.zeros((*h.shape[:-1], spins.shape[-1]), h.dtype)
    return jax.lax.fori_loop(0, n_sites, add_site, zeros)
