"""Counting, listing and ranking strings of digits, also those that no integer could hold."""

import collections
import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxflow.batches.arrays import AnyArray, namespace

MOST_STATES = 127
"""The most states of one site, so that a digit fits in a byte."""


class Digits(NamedTuple):
    """The ascending strings with one digit for each site, whose sum or parity may be fixed."""

    states: tuple[int, ...]
    total: int | None = None
    parity: int | None = None

    @property
    def _goal(self) -> int:
        """What the digits of a string must add up to."""
        return self.total or self.parity or 0

    def _reduced(self, sums: AnyArray) -> AnyArray:
        """What matters of ``sums``: their value, their parity, or nothing."""
        if self.total is not None:
            return sums
        return sums % (1 if self.parity is None else 2)

    def size(self) -> int:
        """The number of strings, as an exact integer however large it is."""
        return _count(self)

    def table(self) -> Int[np.ndarray, "site string"]:
        """The digits of every string."""
        endings = _endings(self)
        table = np.empty((len(self.states), self.size()), np.int8)
        missing = np.array([self._goal], np.int32)  # what each beginning of a string still lacks
        for site, states in enumerate(self.states):
            after = self._reduced(missing[:, None] - np.arange(states, dtype=np.int32)).ravel()
            repeats = np.where(after < 0, 0, endings[site + 1, np.maximum(after, 0)])
            table[site] = np.repeat(
                np.tile(np.arange(states, dtype=np.int8), len(missing)), repeats
            )
            missing = after[repeats > 0]
        return table

    def labels(self) -> Int[np.ndarray, " string"]:
        """The place of every string among all those with any sum."""
        if self.total is None and self.parity is None:
            return np.arange(self.size())
        labels = np.zeros(self.size(), np.int64)
        for states, digits in zip(self.states, self.table(), strict=True):
            labels *= states
            labels += digits
        return labels

    def position(self, digits: Int[AnyArray, "*batch site"]) -> Int[AnyArray, "*batch"]:
        """The place of each string among these."""
        xp, skipped = namespace(digits), _skipped(self)
        from_here_on = self._reduced(xp.cumsum(digits[..., ::-1], -1)[..., ::-1])
        missing = xp.clip(from_here_on, 0, skipped.shape[1] - 1)
        return xp.asarray(skipped)[np.arange(len(self.states)), missing, digits].sum(-1)


@functools.lru_cache(maxsize=4096)
def _count(digits: Digits) -> int:
    kinds = collections.Counter(digits.states)
    everything = math.prod(states**sites for states, sites in kinds.items())
    if digits.parity is not None:
        surplus_of_even = all(states % 2 for states in kinds)
        return (everything + surplus_of_even * (1 - 2 * digits.parity)) // 2
    if digits.total is None:
        return everything
    n_sites, total = len(digits.states), digits.total
    if set(kinds) <= {2}:
        return math.comb(n_sites, total)
    # Count the strings without an upper limit, and take off those in which a digit passes it.
    signs = {0: 1}
    for states, sites in kinds.items():
        product: dict[int, int] = collections.defaultdict(int)
        for used, sign in signs.items():
            for k in range(min(sites, (total - used) // states) + 1):
                product[used + k * states] += sign * (-1) ** k * math.comb(sites, k)
        signs = product
    return sum(x * math.comb(total - used + n_sites - 1, n_sites - 1) for used, x in signs.items())


@functools.lru_cache(maxsize=256)
def _endings(digits: Digits) -> Int[np.ndarray, "site sum"]:
    """For each site and the end, the number of ways in which the digits from there on give a sum.

    Numbers that no string of ``digits`` needs are cut off, so that they do not overflow.
    """
    sums = np.arange(max(digits._goal, digits.parity is not None) + 1)
    endings = np.zeros((len(digits.states) + 1, len(sums)), np.int64)
    endings[-1, 0] = 1
    for site in reversed(range(len(digits.states))):
        after = digits._reduced(sums[:, None] - np.arange(digits.states[site]))
        ways = np.sum(endings[site + 1, np.maximum(after, 0)], -1, where=after >= 0)
        endings[site] = np.minimum(ways, min(digits.size(), 1 << 55))
    return endings


@functools.lru_cache(maxsize=256)
def _skipped(digits: Digits) -> Int[np.ndarray, "site sum digit"]:
    """The strings that are alike before a site and have a lower digit there, by the sum left."""
    endings = _endings(digits)
    after = digits._reduced(np.arange(endings.shape[1])[:, None] - np.arange(max(digits.states)))
    ways = np.where(after < 0, 0, endings[1:, np.maximum(after, 0)])
    return np.cumsum(ways, -1) - ways
