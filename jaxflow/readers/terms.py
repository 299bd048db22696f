"""A Hamiltonian from a text file that lists its terms."""

import cmath
import collections
import contextlib
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from jaxflow.ensembles.names import parse_size
from jaxflow.geometry.lattice import Lattice, Sites
from jaxflow.models.terms import FermionModel, SpinModel
from jaxflow.readers.numerals import parse_number
from jaxflow.readers.sources import read_source
from jaxflow.storage.files import PathLike

Kind = type[SpinModel] | type[FermionModel]

_KINDS: dict[str, Kind] = {"spins": SpinModel, "fermions": FermionModel}
_ANSWERS = {"yes": True, "true": True, "no": False, "false": False}
_WITH_ADJOINT = re.compile(r"\s*(?:\+\s*|\s)h\.c\.?$", re.I)
_ADJOINT = str.maketrans("+-", "-+")
_NAMED_TERM = re.compile(r"terms\[(\d+)\], ('[^']*' on the sites \[([\d, ]*)\]),")


class _Row(NamedTuple):
    line: int
    sites: Sites
    coefficient: complex


@contextlib.contextmanager
def _on_line(name: str, number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}, line {number}: {error}") from None


def _heading(line: str) -> tuple[Kind, Lattice]:
    word, *rest = line.lower().split()
    if word not in _KINDS or (size := parse_size(re.sub(" ?x ?", "x", " ".join(rest)))) is None:
        raise ValueError(
            f"{line!r:.60} does not say what the system is; begin with a line such as 'spins 12' "
            "or 'fermions 4x2'."
        )
    return _KINDS[word], Lattice.of(size)


def _closed(lattice: Lattice, answers: list[str]) -> Lattice:
    if set(answers) - set(_ANSWERS) or len(answers) not in (0, 1, len(lattice.shape)):
        raise ValueError(
            f"'periodic' is followed by {' '.join(answers)!r:.60}; write it alone, or with yes or "
            f"no for each of the {len(lattice.shape)} axes."
        )
    flags = tuple(_ANSWERS[answer] for answer in answers)
    return Lattice.of(lattice.shape, flags if len(flags) > 1 else all(flags))


def _letters(word: str, kind: Kind) -> str:
    letters = "" if word.lower() == "constant" else word.lower()
    if set(letters) - set(kind.letters):
        raise ValueError(
            f"{word!r:.40} is no term of a {kind.__name__}; begin the line with a word of the "
            f"letters {' '.join(kind.letters)}, or with 'constant'."
        )
    if kind.fermionic and (len(letters) - letters.count("n")) % 2:
        raise ValueError(f"{word!r} has an odd number of fermions; each term needs an even one.")
    return letters


def _term(line: str, kind: Kind, n_sites: int) -> tuple[str, Sites, complex]:
    word, *rest = line.split()
    letters = _letters(word, kind)
    sites, number = rest[: len(letters)], " ".join(rest[len(letters) :])
    if (value := parse_number(number)) is None or not cmath.isfinite(value):
        raise ValueError(
            f"{word!r} needs {len(letters)} site(s) and then one finite coefficient, but is "
            f"followed by {' '.join(rest)!r:.60}; write a line such as 'zz 0 1 0.25'."
        )
    for site in sites:
        if not re.fullmatch("[0-9]{1,18}", site) or int(site) >= n_sites:
            raise ValueError(f"{site!r:.40} is no site; they count from 0 to {n_sites - 1}.")
    return letters, tuple(map(int, sites)), value if value.imag else value.real


def _build(
    name: str, kind: Kind, lattice: Lattice, rows: dict[str, list[_Row]]
) -> SpinModel | FermionModel:
    terms = [
        (letters, [row.sites for row in group], [row.coefficient for row in group])
        for letters, group in rows.items()
    ]
    construct: Callable[..., SpinModel | FermionModel] = kind
    try:
        return construct(lattice.shape, terms, periodic=lattice.closed)
    except ValueError as error:
        if (found := _NAMED_TERM.search(str(error))) is None:
            raise ValueError(f"{name}: {error}") from None
        sites, group = (
            tuple(map(int, re.findall(r"\d+", found[3]))),
            [*rows.values()][int(found[1])],
        )
        line = next(row.line for row in group if row.sites == sites)
        raise ValueError(f"{name}, line {line}: {str(error).replace(found[0], found[2])}") from None


def read_model(path: PathLike) -> SpinModel | FermionModel:
    """One realization of any Hamiltonian, from a text file with a term on each line.

    The first line is ``spins`` or ``fermions`` with a shape, such as ``spins 12`` or
    ``fermions 4x2``. A line ``periodic`` may follow, alone or with ``yes`` or ``no`` for each axis.
    A term is its letters, a site for each letter, and a real or complex coefficient, such as
    ``zz 0 1 0.25``; ``+ h.c.`` after it adds its adjoint. ``constant 2.5`` shifts the energy, and
    ``#`` starts a comment.

    Args:
        path: A file or a pipe, compressed or not, or ``-`` for standard input.
    """
    source = read_source(path)
    texts = (line.partition("#")[0].strip() for line in source.text().split("\n"))
    lines = [(number, line) for number, line in enumerate(texts, 1) if line]
    if not lines:
        raise ValueError(f"{source.name} is empty; begin with a line such as 'spins 12'.")
    with _on_line(source.name, lines[0][0]):
        kind, lattice = _heading(lines[0][1])
    rows: dict[str, list[_Row]] = collections.defaultdict(list)
    for place, (number, line) in enumerate(lines[1:]):
        with _on_line(source.name, number):
            word, *rest = line.lower().split()
            if word == "periodic" and place == 0:
                lattice = _closed(lattice, rest)
                continue
            if word == "periodic" or word in _KINDS:
                raise ValueError(
                    f"{word!r} is out of place; a file holds one model, with its shape on the "
                    "first line and 'periodic' on the next."
                )
            own = _WITH_ADJOINT.sub("", line) or line
            letters, sites, value = _term(own, kind, lattice.n_sites)
        rows[letters].append(_Row(number, sites, value))
        if own != line:
            adjoint = _Row(number, sites[::-1], value.conjugate())
            rows[letters[::-1].translate(_ADJOINT)].append(adjoint)
    if not rows:
        raise ValueError(f"{source.name} has no terms; add lines such as 'zz 0 1 0.25'.")
    return _build(source.name, kind, lattice, rows)
