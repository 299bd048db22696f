"""Configurations of sites with any number of states, in ``numpy.kron`` order.

The state of a site is a digit from 0 on. Spins 1/2 are the case of two states, with up as 0. Users
write their states as +1 and -1, and their ``n_up`` counts the up spins. For other sites users write
the digits themselves, and ``n_up`` is their sum.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxflow.batches.arrays import AnyArray
from jaxflow.spins.counting import Digits
from jaxflow.support.arguments import finite_array, integer, is_traced
from jaxflow.support.machine import Fits, Remedy, largest_count, require_memory

_MAX_BITS = 62
_ALWAYS_LISTED = 1 << 16
"""Fewer configurations are listed without a look at the memory, which would take longer."""


@functools.lru_cache(maxsize=8)
def _labels(digits: Digits) -> Int[np.ndarray, " configuration"]:
    if math.prod(digits.states) > 1 << _MAX_BITS:
        raise ValueError(
            f"n_sites = {len(digits.states)} is too long to number the configurations, of which "
            f"there may be 2^{_MAX_BITS}; use the scheme Windows or Truncated, and "
            "result.energy(spins)."
        )
    return digits.labels()


def configurations(n_sites: int, n_up: int | None) -> Int[np.ndarray, " configuration"]:
    """Ascending labels of spins 1/2: site 0 is the most significant bit, and bit 0 is up."""
    return Basis(n_sites, n_up).labels


@dataclasses.dataclass(frozen=True)
class Basis:
    """The configurations kept: all of them, or one sector."""

    n_sites: int
    n_up: int | None = None
    """The number of up spins, or the sum of the states of qudits. None keeps all."""
    qudits: tuple[int, ...] = ()
    """The number of states of each site. It is empty for spins 1/2 and fermions."""
    parity: int | None = None
    """0 or 1, if only the configurations with an even or an odd sum of states are kept."""

    @property
    def states(self) -> tuple[int, ...]:
        """The number of states of each site."""
        return self.qudits or (2,) * self.n_sites

    @property
    def largest_n_up(self) -> int:
        return sum(self.states) - self.n_sites

    @functools.cached_property
    def _digits(self) -> Digits:
        if self.n_up is None:
            return Digits(self.states, parity=self.parity)
        return Digits(self.states, total=self.n_up if self.qudits else self.n_sites - self.n_up)

    def sites_like(self, spins: int) -> int:
        """About the number of these sites that costs as much as so many ``spins``."""
        most = max(self.states)
        return max(int(spins / math.log2(most)) + (most > 2), 2)

    def require_spins(self, what: str, remedy: str = "") -> None:
        """Refuse ``what`` for the sites of a ``QuditModel``."""
        if self.qudits:
            remedy = remedy or "use flow, energy_shifts, evolve or in_eigenstates"
            raise ValueError(
                f"{what} is for spins 1/2 and fermions, and not for a QuditModel; {remedy}."
            )

    def sector(self, n_up: object) -> Self:
        """This basis narrowed to the user's ``n_up``; None leaves it as it is."""
        if n_up is None:
            return self
        n_up = integer("n_up", n_up, 0, self.largest_n_up)
        if self.n_up not in (None, n_up):
            raise ValueError(
                f"n_up = {n_up}, but this Hamiltonian holds only the sector n_up = {self.n_up}; "
                "leave n_up out, or start again from the chain."
            )
        return dataclasses.replace(self, n_up=n_up)

    def largest_sector(self) -> Self:
        """Half filling, unless this is one sector already."""
        return self.sector(self.largest_n_up // 2 if self.n_up is None else None)

    def sectors(self) -> list[Self]:
        """The sectors that make up this basis."""
        if self.n_up is not None:
            return [self]
        return [self.sector(n_up) for n_up in range(self.largest_n_up + 1)]

    def count(self, flipped: int = 0) -> int:
        """Configurations of spins that share one balanced pattern on ``flipped`` given sites."""
        if self.n_up is None:
            return 1 << (self.n_sites - flipped)
        ups = self.n_up - flipped // 2
        return math.comb(self.n_sites - flipped, ups) if ups >= 0 else 0

    @property
    def size(self) -> int:
        """D, the number of configurations."""
        return self._digits.size()

    def with_sites(self, n_sites: int) -> "Basis":
        """A shorter basis that is as far from empty or from full as this, up to half filling."""
        shorter = Basis(n_sites, None, self.qudits[:n_sites], self.parity)
        if self.n_up is None:
            return shorter
        return shorter.sector(
            min(self.n_up, self.largest_n_up - self.n_up, shorter.largest_n_up // 2)
        )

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
        self.require_room_to_list(24)
        return _labels(self._digits)

    def places_of(self, part: "Basis") -> Int[np.ndarray, " member"]:
        """Where the configurations of ``part``, such as one sector, stand in this basis."""
        if part.size == self.size:
            return np.arange(self.size)
        return part.labels

    def digit_sums(self) -> Int[np.ndarray, " configuration"]:
        """The sum of the ``digits`` of each configuration."""
        return self.digits().sum(0, np.int32)

    def mask(self, *sites: int) -> int:
        """The bits of ``sites`` in a label of spins 1/2."""
        self.require_spins("This method")
        return sum(1 << (self.n_sites - 1 - site) for site in sites)

    def digits(self) -> Int[np.ndarray, "site configuration"]:
        """The state of every site in every configuration, shape (N, D). Up is 0, and down is 1."""
        self.require_room_to_list(24 + 4 * self.n_sites)
        return self._digits.table()

    def spins(self) -> Int[np.ndarray, "site configuration"]:
        """Z of every site in every configuration, shape (N, D). For qudits it is the state."""
        return self.spins_of(self.digits())

    def spins_of(self, digits: Int[np.ndarray, "..."]) -> Int[np.ndarray, "..."]:
        """The states with these ``digits``, written as in ``spins``."""
        return digits if self.qudits else 1 - 2 * digits

    def digits_of(self, spins: AnyArray) -> Int[AnyArray, "..."]:
        """The digits of states that are written as in ``spins``."""
        return (spins if self.qudits else spins < 0).astype(np.int32)

    def n_up_of(self, spins: AnyArray, axis: int = -1) -> Int[AnyArray, "..."]:
        """The ``n_up`` of configurations ``spins``, whose sites lie along ``axis``."""
        return (spins if self.qudits else spins > 0).astype(np.int32).sum(axis, np.int32)

    def labels_on(self, sites: Int[np.ndarray, " chosen"]) -> Int[np.ndarray, " configuration"]:
        """The label of each configuration's part on ``sites``, as if no other sites were there."""
        digits, labels, count = self.digits(), np.zeros(self.size, np.int64), 1
        for site in sites.tolist():
            if (count := count * self.states[site]) > 1 << _MAX_BITS:
                # The labels of so many sites fit in no integer, and only their order is kept.
                labels = np.unique(labels, return_inverse=True)[1]
                count = self.size * self.states[site]
            labels = self.states[site] * labels + digits[site]
        return labels

    def _are_states(self, spins: AnyArray) -> Bool[AnyArray, "*batch site"]:
        if not self.qudits:
            return abs(spins) == 1
        return (spins >= 0) & (spins < np.array(self.qudits)) & (spins % 1 == 0)

    def check_spins(self, spins: object, name: str = "spins") -> Float[Array, "*batch site"]:
        """The configurations in the argument ``name``, as an array (..., N) in this basis."""
        name = "The state" if self.qudits and name == "spins" else name
        array = finite_array(name, spins)
        if array.shape[-1:] != (self.n_sites,):
            raise ValueError(
                f"{name} has shape {array.shape}; its last axis must list the {self.n_sites} sites."
            )
        if is_traced(array):
            return array
        values = np.asarray(array)
        if (wrong := np.argwhere(~self._are_states(values))).size:
            if not self.qudits:
                raise ValueError(f"{name} must be +1 (up) or -1 (down); for bits b pass 1 - 2 b.")
            site = wrong[0, -1]
            raise ValueError(
                f"The state of site {site} is {values[tuple(wrong[0])]:g}; in a QuditModel it is "
                f"one of the integers from 0 to {self.qudits[site] - 1}."
            )
        if self.n_up is not None and np.any(self.n_up_of(values) != self.n_up):
            raise ValueError(
                f"{name} lies outside the sector n_up = {self.n_up} that was flowed; "
                "flow its sector, or all of them with n_up=None."
            )
        return array

    def contains(self, spins: Float[Array, "*batch site"]) -> Bool[Array, "*batch"]:
        """What ``check_spins`` cannot refuse under ``jit``: whether each row is in the basis."""
        valid = jnp.all(self._are_states(spins), -1)
        return valid if self.n_up is None else valid & (self.n_up_of(spins) == self.n_up)

    def position(self, spins: Float[Array, "*batch site"]) -> Int[Array, "*batch"]:
        """Where the configurations ``spins`` (..., N) stand in the basis."""
        arrays = jnp if is_traced(spins) else np  # outside jit, JAX would compile each operation
        return self._digits.position(self.digits_of(arrays.asarray(spins)))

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
