"""Configurations of spins, in ``numpy.kron`` order."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxflow.support.arguments import finite_array, integer, is_traced
from jaxflow.support.machine import Fits, Remedy, largest_count, require_memory

_MAX_BITS = 62
_ALWAYS_LISTED = 1 << 16
"""Fewer configurations are listed without a look at the memory, which would take longer."""


@functools.lru_cache(maxsize=8)
def configurations(n_sites: int, n_up: int | None) -> np.ndarray:
    """Ascending labels: site 0 is the most significant bit, and bit 0 is up."""
    Basis(n_sites, n_up).require_room_to_list(24)
    if n_sites > _MAX_BITS:
        raise ValueError(
            f"n_sites = {n_sites} is too long to list configurations (at most {_MAX_BITS}); "
            "use the scheme Windows or Truncated, and result.energy(spins)."
        )
    if n_up is None:
        return np.arange(1 << n_sites)
    none = np.zeros(0, np.int64)
    n_down = n_sites - n_up
    by_downs = {0: np.zeros(1, np.int64)}
    for bit in range(n_sites):
        reachable = range(max(0, bit + 1 - n_up), min(bit + 1, n_down) + 1)
        by_downs = {
            k: np.concatenate([by_downs.get(k, none), by_downs.get(k - 1, none) | (1 << bit)])
            for k in reachable
        }
    return by_downs.get(n_down, none)


@dataclasses.dataclass(frozen=True)
class Basis:
    """The configurations kept: all 2^N, or the sector with ``n_up`` spins up."""

    n_sites: int
    n_up: int | None = None

    def sector(self, n_up: object) -> Self:
        """This basis narrowed to the user's ``n_up``; None leaves it as it is."""
        if n_up is None:
            return self
        n_up = integer("n_up", n_up, 0, self.n_sites)
        if self.n_up not in (None, n_up):
            raise ValueError(
                f"n_up = {n_up}, but this Hamiltonian holds only the sector n_up = {self.n_up}; "
                "leave n_up out, or start again from the chain."
            )
        return dataclasses.replace(self, n_up=n_up)

    def largest_sector(self) -> Self:
        """Half filling, unless this is one sector already."""
        return self.sector(self.n_sites // 2 if self.n_up is None else None)

    def sectors(self) -> list[Self]:
        """The sectors that make up this basis."""
        if self.n_up is not None:
            return [self]
        return [self.sector(n_up) for n_up in range(self.n_sites + 1)]

    def count(self, flipped: int = 0) -> int:
        """Configurations that share one balanced pattern on ``flipped`` given sites."""
        if self.n_up is None:
            return 1 << (self.n_sites - flipped)
        ups = self.n_up - flipped // 2
        return math.comb(self.n_sites - flipped, ups) if ups >= 0 else 0

    @property
    def size(self) -> int:
        """D, the number of configurations."""
        return self.count()

    def with_sites(self, n_sites: int) -> "Basis":
        """A shorter basis with as many up or down spins as this has fewest, up to half filling."""
        if self.n_up is None:
            return Basis(n_sites)
        return Basis(n_sites, min(self.n_up, self.n_sites - self.n_up, n_sites // 2))

    def fewer_sites(self, growth: Callable[["Basis"], int], otherwise: str = "") -> Remedy:
        """The remedy for a need of memory that is in proportion to the ``growth`` of a basis."""

        def remedy(fits: Fits) -> str:
            asked = growth(self)
            most = largest_count(self.n_sites, lambda n: fits(growth(self.with_sites(n)), asked))
            advice = f"It fits with up to {most} sites." if most > 1 else "Ask for less at once."
            return f"{advice} {otherwise}".strip()

        return remedy

    def require_room_to_list(self, bytes_each: int) -> None:
        """Refuse a table with so many bytes for each configuration, if it cannot fit."""
        if self.size < _ALWAYS_LISTED:
            return
        what = f"Listing the configurations of {self.n_sites} sites"
        require_memory(bytes_each * self.size, what, self.fewer_sites(size_of_vector), on_host=True)

    @property
    def labels(self) -> Int[np.ndarray, " configuration"]:
        """The place of each configuration among all those of these sites, in ``kron`` order."""
        return configurations(self.n_sites, self.n_up)

    def places_of(self, part: "Basis") -> Int[np.ndarray, " member"]:
        """Where the configurations of ``part``, such as one sector, stand in this basis."""
        return part.labels if self.n_up is None else np.searchsorted(self.labels, part.labels)

    def digit_sums(self) -> Int[np.ndarray, " configuration"]:
        """The sum of the ``digits`` of each configuration, which is the same within a sector."""
        return np.bitwise_count(self.labels).astype(np.int32)

    def mask(self, *sites: int) -> int:
        """The bits of ``sites`` in a label."""
        return sum(1 << (self.n_sites - 1 - site) for site in sites)

    def digits(self) -> Int[np.ndarray, "site configuration"]:
        """The state of every site in every configuration, shape (N, D). Up is 0, and down is 1."""
        self.require_room_to_list(24 + 4 * self.n_sites)
        return np.array([self.labels & self.mask(i) != 0 for i in range(self.n_sites)], np.int8)

    def spins(self) -> Int[np.ndarray, "site configuration"]:
        """Z of every site in every configuration, shape (N, D)."""
        return 1 - 2 * self.digits()

    def labels_on(self, sites: Int[np.ndarray, " chosen"]) -> Int[np.ndarray, " configuration"]:
        """The label of each configuration's part on ``sites``, as if no other sites were there."""
        labels = np.zeros_like(self.labels)
        for site in sites.tolist():
            labels = 2 * labels + (self.labels & self.mask(site) != 0)
        return labels

    def check_spins(self, spins: object) -> Float[Array, "*batch site"]:
        """The user's ``spins`` as an array (..., N) of +1 and -1 that lies in this basis."""
        array = finite_array("spins", spins)
        if array.shape[-1:] != (self.n_sites,):
            raise ValueError(
                f"spins has shape {array.shape}; its last axis must list the {self.n_sites} sites."
            )
        if not is_traced(array):
            values = np.asarray(array)
            if np.any(np.abs(values) != 1):
                raise ValueError("spins must be +1 (up) or -1 (down); for bits b pass 1 - 2 b.")
            if self.n_up is not None and np.any((values > 0).sum(-1) != self.n_up):
                raise ValueError(
                    f"spins lies outside the sector n_up = {self.n_up} that was flowed; "
                    "flow its sector, or all of them with n_up=None."
                )
        return array

    def contains(self, spins: Float[Array, "*batch site"]) -> Bool[Array, "*batch"]:
        """What ``check_spins`` cannot refuse under ``jit``: whether each row is in the basis."""
        valid = jnp.all(jnp.abs(spins) == 1, -1)
        return valid if self.n_up is None else valid & ((spins > 0).sum(-1) == self.n_up)

    def position(self, spins: Float[Array, "*batch site"]) -> Int[Array, "*batch"]:
        """Where the configurations ``spins`` (..., N) stand in the basis."""
        arrays = jnp if is_traced(spins) else np  # outside jit, JAX would compile each operation
        down = arrays.asarray(spins) < 0
        to_the_right = np.arange(self.n_sites)[::-1]
        if self.n_up is None:
            return arrays.sum(down * (1 << to_the_right), -1)
        # A down spin comes after all configurations that are up there and alike to its left.
        counts = range(self.n_sites + 1)
        skipped = arrays.array([[min(math.comb(n, k), self.size) for k in counts] for n in counts])
        downs_left = arrays.cumsum(down[..., ::-1], -1)[..., ::-1]
        return arrays.sum(down * skipped[to_the_right, downs_left], -1)

    def check_sites(self, sites: Any) -> tuple[int, ...]:
        """The user's ``sites`` as an ascending tuple of distinct sites."""
        listed = [sites] if np.ndim(sites) == 0 else list(sites)
        checked = sorted(integer("each of sites", s, 0, self.n_sites - 1) for s in listed)
        if len(set(checked)) < len(checked):
            raise ValueError(f"sites = {sites} repeats a site; Z^2 = 1, so leave the pair out.")
        return tuple(checked)


def size_of_vector(basis: Basis) -> int:
    """The number of elements of a state."""
    return basis.size


def size_of_matrix(basis: Basis) -> int:
    """The number of elements of a dense operator."""
    return basis.size**2
