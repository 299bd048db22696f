"""Matrix Market files, held to their banner. SciPy's reader passes over most faults in silence."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from jaxflow.readers.numerals import parse_number

BANNER = re.compile(
    r"^(?:.{0,9}%MatrixMarket\b|[ \t%#]*MatrixMarket[ \t]+matrix[ \t]+(?:array|coordinate))",
    re.I | re.M,
)
_PARTS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_MIRRORS: dict[str, Any] = {
    "general": None,
    "symmetric": np.positive,
    "hermitian": np.conjugate,
    "skew-symmetric": np.negative,
}


class _Line(NamedTuple):
    """The words of one line, and its ``place`` in the file for messages."""

    place: str
    words: list[str]

    def refuse(self, fault: str) -> ValueError:
        return ValueError(f"{self.place}: {fault}.")

    def integer(self, k: int, what: str, low: int, high: int) -> int:
        """Word k as an integer from ``low`` to ``high``. A message calls it ``what``."""
        word = self.words[k]
        if not re.fullmatch(r"\+?\d{1,18}", word) or not low <= int(word) <= high:
            raise self.refuse(f"{what} must be an integer from {low} to {high}, got {word!r}")
        return int(word)

    def value(self, field: str, indices: int) -> complex:
        """The element that follows ``indices`` words, in the banner's kind of number, ``field``."""
        expected = indices + _PARTS[field]
        if len(self.words) != expected:
            raise self.refuse(
                f"{len(self.words)} numbers, where the banner's {field!r} calls for {expected}; "
                "correct the line or the banner"
            )
        parts = []
        for word in self.words[indices:]:
            part = None if "," in word else parse_number(word)
            if not isinstance(part, float) or not math.isfinite(part):
                raise self.refuse(f"{word!r} is not a finite real number such as 1.5; correct it")
            if "integer" in field and not part.is_integer():
                raise self.refuse(f"{word!r} is not an integer; write 'real' in the banner")
            parts.append(part)
        return complex(*parts) if parts else 1


def _banner(line: _Line) -> list[str]:
    """The layout, the kind of number and the symmetry that a banner declares."""
    words = " ".join(line.words).lower().partition("matrixmarket")[2].split()
    words, remark = words[:4], words[4:]
    allowed = [["matrix"], ["coordinate", "array"], list(_PARTS), list(_MIRRORS)]
    known = len(words) == 4 and all(word in each for word, each in zip(words, allowed, strict=True))
    if not known or set(remark) & set(_MIRRORS) or words[1:3] == ["array", "pattern"]:
        raise line.refuse(
            f"the banner says {' '.join(words + remark)!r}; write 'matrix', then coordinate or "
            "array, then real, integer, complex or (with coordinate) pattern, then "
            + " or ".join(_MIRRORS)
        )
    return words[1:]


def _check_count(size: _Line, body: list[_Line], count: int) -> None:
    """Refuse a file whose ``body`` has not the ``count`` lines that its line of sizes calls for."""
    if len(body) < count:
        raise size.refuse(
            f"the file holds {len(body)} of {count} values; it is cut short, so copy it again, or "
            "correct this line"
        )
    if len(body) > count:
        raise body[count].refuse(
            f"the file holds {len(body)} values, where its banner and size call for {count}; "
            "correct those"
        )


def _array(size: _Line, body: list[_Line], shape: list[int], field: str, symmetry: str) -> Any:
    """The dense matrix of a file that lists its elements column by column."""
    values = np.array([line.value(field, 0) for line in body], complex)
    if symmetry == "general":
        _check_count(size, body, math.prod(shape))
        return values.reshape(shape, order="F")
    offset = int(symmetry == "skew-symmetric")
    _check_count(size, body, math.comb(shape[0] + 1 - offset, 2))
    columns, rows = np.triu_indices(shape[0], offset)
    matrix = np.zeros(shape, complex)
    matrix[columns, rows] = _MIRRORS[symmetry](values)
    matrix[rows, columns] = values
    return matrix


def _coordinate(size: _Line, body: list[_Line], shape: list[int], field: str, symmetry: str) -> Any:
    """The sparse matrix of a file that lists each element with its row and its column."""
    entries: dict[tuple[int, int], complex] = {}
    mirror = _MIRRORS[symmetry]
    for line in body:
        value = line.value(field, 2)
        i, j = line.integer(0, "the row", 1, shape[0]), line.integer(1, "the column", 1, shape[1])
        if (i, j) in entries:
            raise line.refuse(
                f"the element ({i}, {j}) is given again, and may add to the first or replace it; "
                "give it once, as SciPy does after sum_duplicates()"
            )
        entries[i, j] = value
        if symmetry == "skew-symmetric" and i == j and value:
            raise line.refuse("a skew-symmetric matrix has no diagonal; write 'general' instead")
        if mirror and i != j and (j, i) in entries and entries[j, i] != mirror(value):
            raise line.refuse(
                f"the elements ({i}, {j}) and ({j}, {i}) are not {symmetry}, as the banner says; "
                "give one triangle, or write 'general' in the banner"
            )
    _check_count(size, body, size.integer(2, "the count", 0, 10**18))
    if mirror:
        entries = {(j, i): mirror(value) for (i, j), value in entries.items()} | entries
    where = np.array(list(entries), np.int64).reshape(-1, 2) - 1
    values = np.array(list(entries.values()), complex)
    return scipy.sparse.coo_array((values, where.T), tuple(shape))


def read_market(name: str, text: str) -> Any:
    """The matrix in ``text``, which holds a ``BANNER``; sparse if it lists coordinates."""
    lines = [
        _Line(f"{name}, line {number}", words)
        for number, line in enumerate(text.split("\n"), 1)
        if (words := line.split())
    ]
    banner = next(line for line in lines if BANNER.match(" ".join(line.words)))
    layout, field, symmetry = _banner(banner)
    lines = [line for line in lines if line is not banner and line.words[0][0] not in "%#"]
    expected = ["rows", "columns", "entries"][: 2 if layout == "array" else 3]
    if not lines or len(lines[0].words) != len(expected):
        place = lines[0] if lines else banner
        raise place.refuse(f"after the banner, give the numbers of {' and '.join(expected)}")
    size, *body = lines
    shape = [size.integer(k, "the size", 1, 10**18) for k in (0, 1)]
    if symmetry != "general" and shape[0] != shape[1]:
        raise size.refuse(f"a {symmetry} matrix is square, not {shape}; correct the size")
    matrix = (_array if layout == "array" else _coordinate)(size, body, shape, field, symmetry)
    if field == "complex":
        return matrix
    exact = "integer" in field and matrix.size and abs(matrix).max() <= 2**53
    return matrix.real.astype(np.int64 if exact else float)
