"""Long chains from short ones: the sum over all windows, less the sum over their overlaps."""

import functools
import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.arguments import integer, unchecked
from jaxflow.generators import Generator
from jaxflow.machine import require_memory
from jaxflow.models.chain import XXZChain, require_chain
from jaxflow.models.hamiltonian import Hamiltonian, Model, Regime
from jaxflow.models.sparse import Catalogue, Sites, SparseHamiltonian
from jaxflow.schemes.base import Composite, Direct, Scheme
from jaxflow.schemes.exact import Exact
from jaxflow.spins import walsh
from jaxflow.spins.basis import Basis

_BYTES_PER_TERM = 200


class WindowHamiltonian(SparseHamiltonian):
    """The diagonal part that ``Windows`` assembles.

    Attributes:
        change: For the window that starts at each site, the root mean square of what its full
            width added to the narrower windows inside it. Resonances show as peaks.
        residual: What stands for I2_off: the same sum over windows, and at least the worst one's.
    """

    change: Array
    residual: Array

    @property
    def i2_off(self) -> Array:
        return self.residual

    def to_matrix(self) -> Array:
        return Hamiltonian.to_matrix(self)


def window_sites(basis: Basis, width: int) -> np.ndarray:
    """The sites of each window, shape (windows, width)."""
    count = basis.n_sites if basis.periodic else basis.n_sites - width + 1
    return (np.arange(count)[:, None] + np.arange(width)) % basis.n_sites


def cut_windows(chain: XXZChain, width: int) -> XXZChain:
    """The windows as open chains, along a further leading axis."""
    sites = window_sites(chain.basis, width)
    with jax.ensure_compile_time_eval():
        h, J, Jzz = chain.h[..., sites], chain.J[..., sites[:, :-1]], chain.Jzz[..., sites[:, :-1]]
    return unchecked(XXZChain, basis=Basis(width), h=h, J=J, Jzz=Jzz)


@functools.lru_cache(maxsize=8)
def _catalogue(n_sites: int, periodic: bool, width: int) -> tuple[Catalogue, np.ndarray]:
    """All products of Z within a window, and the place among them of each window's own."""
    index: dict[Sites, int] = {}
    subsets = [np.flatnonzero(column < 0).tolist() for column in Basis(width).spins().T]
    places = [
        [
            index.setdefault(tuple(sorted(sites[k] for k in subset)), len(index))
            for subset in subsets
        ]
        for sites in window_sites(Basis(n_sites, periodic), width).tolist()
    ]
    return Catalogue(list(index), []), np.array(places)


class Windows(Composite):
    """Flow every window of ``width`` sites by the scheme ``inner``. The cost is linear in N.

    The diagonal Hamiltonians of the windows are added, and those of their overlaps subtracted.
    ``result.hamiltonian.change`` shows where the width does not suffice.
    """

    width: int = eqx.field(static=True)
    inner: Direct = eqx.field(static=True)

    def __init__(self, width: int, inner: Direct = Exact()) -> None:  # noqa: B008 (immutable)
        if not isinstance(inner, Direct):
            raise ValueError(
                f"inner must be Exact(), Closed(), a Span or a Truncated, got {inner!r}."
            )
        self.width, self.inner = integer("width", width, 2), inner

    def check(self, model: Model, generator: Generator, basis: Basis) -> None:
        require_chain(model, "Windows")
        if not generator.local:
            raise ValueError(
                f"generator {type(generator).__name__} sorts each window apart, so their labels "
                "do not agree; with Windows use 'wegner' or 'tangent', or use Toda with Truncated."
            )
        if basis.periodic and self.width >= basis.n_sites:
            raise ValueError(f"width = {self.width} covers the ring; pass scheme={self.inner}.")
        terms = basis.n_sites << self.span(basis)
        require_memory(
            terms * (_BYTES_PER_TERM + 64 * math.prod(model.batch_shape)),
            f"{self} on {basis.n_sites} sites",
            "Lower the width, or take fewer realizations.",
        )

    def span(self, basis: Basis) -> int:
        """The width, or the whole chain if that is shorter."""
        return min(self.width, basis.n_sites)

    def is_exact(self, basis: Basis) -> bool:
        return self.width >= basis.n_sites and self.inner.is_exact(basis)

    def refined(self) -> Scheme:
        return Windows(self.width + 1, self.inner.refined())  # type: ignore[arg-type]

    def reference(self, basis: Basis) -> Scheme:
        inner = self.inner.reference(Basis(min(self.width + 1, basis.n_sites)))
        covers = basis.periodic and self.width + 1 >= basis.n_sites
        return inner if covers or not isinstance(inner, Direct) else Windows(self.width + 1, inner)

    def narrower(self, basis: Basis) -> "Windows":
        """The level below, whose windows are the overlaps of these."""
        return Windows(self.span(basis) - 1, self.inner)

    def limits(self, basis: Basis, regime: Regime) -> tuple[int, float]:
        window = Basis(self.span(basis))
        own = max(self.width - 3, min(self.width - 2, 2)), math.inf
        if self.inner.is_exact(window):
            return own
        distance, time = self.inner.limits(window, regime)
        return distance if self.width >= basis.n_sites else min(distance, own[0]), time

    def parts(self, model: Model) -> list[tuple[Direct, Model]]:
        assert isinstance(model, XXZChain)
        width = self.span(model.basis)
        return [(self.inner, cut_windows(model, w)) for w in range(width, max(width - 3, 1), -1)]

    def assemble(self, model: Model, basis: Basis, parts: Sequence[Hamiltonian]) -> Hamiltonian:
        assert isinstance(model, XXZChain)
        catalogue, places = _catalogue(basis.n_sites, basis.periodic, self.span(basis))
        values, i2_off = [part.energies for part in parts], [part.i2_off for part in parts]
        coefficients, change, residual = _combine(
            values, i2_off, model.h, places, len(catalogue.products), basis.periodic
        )
        none = jnp.zeros((*residual.shape, 0), residual.dtype)
        return WindowHamiltonian(basis, coefficients, none, catalogue, change, residual)


@functools.partial(jax.jit, static_argnums=(4, 5))
def _combine(
    values: list[Array], i2_off: list[Array], h: Array, places: Array, size: int, periodic: bool
) -> tuple[Array, Array, Array]:
    """From the energies (..., windows, 2^w) of the three widest kinds of window."""
    count = len(places)
    # Windows of one site and of none need no flow. Saved points add an axis that h lacks.
    h = jnp.expand_dims(h, range(h.ndim - 1, values[0].ndim - 2))
    single, empty = jnp.stack([h, -h], -1), jnp.zeros((*h.shape, 1), h.dtype)
    wide, narrow, narrowest = [*values, single, empty][:3]

    def from_window(first: int, x: Array) -> Array:
        return jnp.roll(x, -first, -2)[..., :count, :]

    # Site 0 is the most significant bit: a site added on the right repeats, on the left it tiles.
    overlap = jnp.repeat(from_window(0, narrow), 2, -1)
    inside = from_window(1, narrow) - jnp.repeat(from_window(1, narrowest), 2, -1)
    change = jnp.sqrt(
        jnp.mean(jax.lax.stop_gradient(wide - overlap - jnp.tile(inside, 2)) ** 2, -1)
    )

    shared = np.arange(count) >= (not periodic)
    net = walsh.to_coefficients(wide - jnp.where(shared[:, None], overlap, 0))
    coefficients = jnp.zeros((*net.shape[:-2], size), net.dtype).at[..., places].add(net)
    of_overlaps = jnp.where(shared, i2_off[1][..., :count], 0) if len(i2_off) > 1 else 0
    residual = jnp.maximum(jnp.sum(i2_off[0] - of_overlaps, -1), jnp.max(i2_off[0], -1))
    return coefficients, change, residual
