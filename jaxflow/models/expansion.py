"""From the user's terms to products of Z, s+ and s-, with the checks that need their values."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact

from jaxflow.geometry.lattice import Sites
from jaxflow.models.maps import Map
from jaxflow.spins.catalogue import Catalogue, Ladder, expand


@dataclasses.dataclass(frozen=True)
class Structure:
    """The letters and the rows of sites of every term. Coefficients count through all the rows."""

    terms: tuple[tuple[str, tuple[Sites, ...]], ...]
    fermionic: bool

    def __repr__(self) -> str:
        return f"Structure({', '.join(f'{len(rows)} of {x!r}' for x, rows in self.terms)})"

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.terms, self.fermionic))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.terms, self.fermionic)  # another process hashes text otherwise

    def rows(self) -> Iterator[tuple[int, str, Sites]]:
        return ((k, x, sites) for k, (x, rows) in enumerate(self.terms) for sites in rows)

    @functools.cached_property
    def sized(self) -> Bool[np.ndarray, " row"]:
        """Which rows may set the scale of energy: all but the constants."""
        return np.array([bool(letters) for _, letters, _ in self.rows()], bool)

    def name(self, row: int) -> str:
        """The term that a row belongs to, for a message."""
        k, letters, sites = list(self.rows())[row]
        return f"terms[{k}], {letters!r} on the sites {list(sites)},"


class Expansion(NamedTuple):
    """Linear maps from the coefficients of the rows, followed by their conjugates."""

    catalogue: Catalogue
    diagonal: Map
    off_diagonal: Map
    vanishing: Map
    """The map to what must be zero: the part that is not Hermitian, and any that is dropped."""
    n_vanishing: int


@functools.lru_cache(maxsize=8)
def _halves(structure: Structure) -> dict[Ladder, list[tuple[int, complex, int]]]:
    """For each leading ladder, (source, weight, side) of all that adds to its amplitude.

    The side is +1 for the ladder itself, and -1 for the conjugate of its adjoint. Half their sum
    is the Hermitian part, and half their difference the rest.
    """
    found: dict[Ladder, list[tuple[int, complex, int]]] = {Ladder((), (), ()): []}
    rows = list(structure.rows())
    for row, (_, letters, sites) in enumerate(rows):
        for ladder, weight in expand(letters, sites, structure.fermionic):
            adjoint, sign = ladder.adjoint(structure.fermionic)
            if ladder.leads or not ladder.flipped:
                found.setdefault(ladder, []).append((row, weight / 2, 1))
            if not ladder.leads:
                conjugate = len(rows) + row, sign * weight.conjugate() / 2, -1
                found.setdefault(adjoint, []).append(conjugate)
    return found


def _map(structure: Structure, ladders: list[Ladder], signed: bool = False) -> Map:
    halves = _halves(structure)
    return Map.of(
        [
            (source, k, weight * (side if signed else 1))
            for k, ladder in enumerate(ladders)
            for source, weight, side in halves[ladder]
        ]
    )


@functools.lru_cache(maxsize=8)
def defects(structure: Structure) -> tuple[Map, Map]:
    """Maps to the part that is not Hermitian, and to the part that changes n_up."""
    ladders = list(_halves(structure))
    changing = [ladder for ladder in ladders if len(ladder.plus) != len(ladder.minus)]
    return _map(structure, ladders, signed=True), _map(structure, changing)


@functools.lru_cache(maxsize=8)
def expansion(structure: Structure, conserving: bool) -> Expansion:
    ladders = list(_halves(structure))
    diagonal = [ladder for ladder in ladders if not ladder.flipped]
    kept = [x for x in ladders if x.flipped and (not conserving or len(x.plus) == len(x.minus))]
    skew, changing = defects(structure)
    if conserving:
        moved = changing._replace(target=changing.target + len(ladders))
        skew = Map(*map(np.concatenate, zip(skew, moved, strict=True)))
    catalogue = Catalogue([ladder.z for ladder in diagonal], kept)
    maps = _map(structure, diagonal), _map(structure, kept), skew
    return Expansion(catalogue, *maps, 2 * len(ladders))


def tolerance(dtype: np.dtype) -> float:
    """The share of its parts by which a sum that should vanish may miss zero."""
    return 1e-5 if np.finfo(dtype).bits == 32 else 1e-11


def round_off(dtype: np.dtype) -> float:
    """The share of a model's coefficients that the user's own algebra may leave as noise."""
    return (16 if np.finfo(dtype).bits == 32 else 100) * float(np.finfo(dtype).eps)


def typical_size(
    rows: Sequence[Sites], values: Inexact[np.ndarray, "sample row"]
) -> Float[np.ndarray, " sample"]:
    """The median over sites of the largest coefficient there, leaving out zeros and NaN.

    So neither a constant nor a strong field that pins one site sets the scale.
    """
    sites = np.array([site for row in rows for site in row], int)
    owners = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    largest = np.zeros((sites.max(initial=0) + 1, len(values)))
    np.fmax.at(largest, sites, np.abs(values).T[owners])
    middle = len(largest) - 1 - np.count_nonzero(largest, 0) // 2
    return np.sort(largest, 0)[middle, np.arange(len(values))]


class Offence(NamedTuple):
    row: int
    size: float
    """The size of the sum that should vanish."""


def offence(
    structure: Structure, defect: Map, values: Inexact[np.ndarray, "sample row"]
) -> Offence | None:
    """A row that adds to a part of ``defect`` which does not vanish. NaN stands for unknown."""
    parts = (np.concatenate([values, values.conj()], -1)[:, defect.source] * defect.weight).T
    sums, sizes = np.zeros((2, defect.target.max(initial=-1) + 1, len(values)), complex)
    np.add.at(sums, defect.target, parts)
    np.add.at(sizes, defect.target, np.abs(parts))
    excess = np.abs(sums) - tolerance(values.dtype) * sizes.real
    if np.any(excess > 0):
        scale = typical_size([sites for _, _, sites in structure.rows()], values)
        excess -= round_off(values.dtype) * scale
    guilty = (excess > 0)[defect.target] & (parts != 0)
    if not guilty.any():
        return None
    rows = np.where(guilty.any(-1), defect.source % values.shape[-1], values.shape[-1])
    first = np.argmin(rows)
    return Offence(int(rows[first]), float(np.abs(sums[defect.target[first], guilty[first]]).max()))
