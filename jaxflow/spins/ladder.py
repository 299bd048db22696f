"""Sparse sums of products of Z, s+ and s-, in NumPy, with one bit for each site."""

from typing import NamedTuple

import numpy as np

MAX_SITES = 63


class LadderSum(NamedTuple):
    """sum_k K[k] X_k, where X_k has Z, s+ and s- on the bits of z[k], plus[k] and minus[k]."""

    z: np.ndarray
    plus: np.ndarray
    minus: np.ndarray
    K: np.ndarray

    def where(self, chosen: np.ndarray) -> "LadderSum":
        return LadderSum(*(column[chosen] for column in self))

    def times(self, factor: complex) -> "LadderSum":
        return self._replace(K=self.K * factor)

    def adjoint(self) -> "LadderSum":
        return LadderSum(self.z, self.minus, self.plus, self.K.conj())

    @property
    def flipped(self) -> np.ndarray:
        return self.plus | self.minus

    @property
    def weights(self) -> np.ndarray:
        """What each term adds to I2."""
        return np.abs(self.K) ** 2 * 0.5 ** np.bitwise_count(self.flipped)

    def after(self, z: int, plus: int, minus: int) -> "LadderSum":
        """X times this sum, for the one product X with these bits. Like terms are not merged."""
        sums = self.where(((self.plus & plus) | (self.minus & minus)) == 0)  # Eq. sigmanil
        paired = (sums.minus & plus) | (sums.plus & minus)
        # s+ Z = -s+ and Z s- = -s-
        negative = np.bitwise_count((sums.z & plus) | (sums.minus & z)) & 1
        new_plus, new_minus = (sums.plus | plus) & ~paired, (sums.minus | minus) & ~paired
        new_z = (sums.z ^ z) & ~(new_plus | new_minus)
        K = np.where(negative, -sums.K, sums.K) * 0.5 ** np.bitwise_count(paired)
        rows = np.arange(len(K))
        for bit in bits(plus | minus):  # Eq. spinpmproj: s+- s-+ = (1 +- Z) / 2
            split = np.flatnonzero(paired[rows] & bit)
            rows, new_z = np.append(rows, rows[split]), np.append(new_z, new_z[split] | bit)
            K = np.append(K, K[split] if bit & plus else -K[split])
        return LadderSum(new_z, new_plus[rows], new_minus[rows], K)


def bits(mask: int) -> list[int]:
    return [1 << k for k in range(mask.bit_length()) if mask >> k & 1]


def join(*sums: LadderSum) -> LadderSum:
    return LadderSum(*map(np.concatenate, zip(*sums, strict=True)))


def add(*sums: LadderSum) -> LadderSum:
    """The sum, with like terms merged and zeros removed."""
    terms = join(*sums)
    terms = terms.where(np.lexsort(terms[:3]))
    first = np.ones(len(terms.K), bool)
    first[1:] = (np.diff(terms.z) | np.diff(terms.plus) | np.diff(terms.minus)) != 0
    merged = terms.where(first)._replace(K=np.add.reduceat(terms.K, np.flatnonzero(first)))
    return merged.where(merged.K != 0)
