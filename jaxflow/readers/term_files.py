"""A Hamiltonian from a text file that lists its terms."""

import cmath
import re
from collections.abc import Callable, Iterator

from jaxflow.converters.foreign import Summand
from jaxflow.ensembles.registry import parse_size
from jaxflow.geometry.lattice import Lattice
from jaxflow.models.terms import FermionModel, SpinModel
from jaxflow.readers.cells import BLOCK_TITLE, code_and_comments, split
from jaxflow.readers.numerals import parse_number
from jaxflow.readers.printed_terms import Printed, printed_terms
from jaxflow.readers.sources import Source, errors_in, read_source
from jaxflow.readers.term_columns import in_standard_order
from jaxflow.readers.text_tables import Table
from jaxflow.storage.files import PathLike

Kind = type[SpinModel] | type[FermionModel]

_KINDS: dict[str, Kind] = {"spins": SpinModel, "fermions": FermionModel}
_ANSWERS = {"yes": True, "true": True, "no": False, "false": False}
_WITH_ADJOINT = re.compile(r"\s*(?:\+\s*|\s)h\. ?c\.?$", re.I)
_HEADER = re.compile(r"(?!.*\b\d).*(?:coef|value|strength|weight|amplitude)", re.I)
# A line that went wrong must be refused, and not skipped as a title.
_LIKE_A_TERM = re.compile(r"^(([-+nxyz]+|constant|spins|fermions) -?\d|periodic)", re.I)
_LIKE_A_PRINTED_TERM = re.compile(r"\d|\[|\b[IXYZ]{2,}\b|^(?i:periodic)")
_OTHER_OPERATOR = re.compile(r"\W*(?!Fermion|Qubit|Ising)(\w+Operator)\W*")
_ADJOINT = str.maketrans("+-", "-+")
_NAMED_TERM = re.compile(r"terms\[\d+\], ('(?P<letters>[^']*)' on the sites (?P<sites>\[.*?\])),")


def _words(line: str) -> list[str]:
    """The cells of a line, whatever separates them. A comma may also be a decimal mark."""
    commas = re.search(r"^\s*[^\s,]+\s*,|, |,\s*$", line)
    separator = next((mark for mark in ";|" if mark in line), "," if commas else " ")
    return [word for cell in split(line, separator) for word in cell.split()]


def _heading(words: list[str]) -> tuple[Kind, Lattice] | None:
    """The kind of model and the lattice in a line such as ``spins 12``, or None."""
    word, *rest = (each.lower() for each in words)
    shape = re.sub(" ?x ?", "x", re.sub(r"[.,]0+$", "", " ".join(rest)))
    size = parse_size(shape) if word in _KINDS else None
    return None if size is None else (_KINDS[word], Lattice.of(size))


def _lines(source: Source) -> dict[int, str]:
    """The lines of a file by their numbers, without comments and blank lines.

    A bare "realization 2" is kept in order to be refused, because a file holds one model.
    """
    text = source.text()
    numbered = enumerate(text.split("\n"), 1)
    titles = {number: line for number, line in numbered if BLOCK_TITLE.fullmatch(line)}
    lines = code_and_comments(source.name, text)[0] | titles
    return {number: lines[number] for number in sorted(lines) if _words(lines[number])}


def _implied_heading(terms: list[Printed]) -> tuple[Kind, Lattice]:
    """The kind of model and the chain that printed terms imply, in a file without a heading."""
    sites = [int(site) + 1 for term in terms for site in term.cells[1:-1]]
    kind = next((term.kind for term in terms if term.kind), "spins")
    return _KINDS[kind], Lattice.of(terms[0].n_sites or max([2, *sites]))


def _system(
    name: str, lines: dict[int, str], printed: dict[int, list[Printed]]
) -> tuple[Kind, Lattice, int]:
    """The kind of model, its lattice, and the number of the last line above its terms."""
    terms = [term for each in printed.values() for term in each]
    headed = any(_words(line)[0].lower() in _KINDS for line in lines.values())
    no_title = _LIKE_A_PRINTED_TERM if terms and not headed else _LIKE_A_TERM
    for number, line in lines.items():
        with errors_in(f"{name}, line {number}"):
            if printed[number]:
                return *_implied_heading(terms), number - 1
            if heading := _heading(_words(line)):
                return *heading, number
            if other := _OTHER_OPERATOR.fullmatch(line):
                raise ValueError(f"a {other[1]} is no operator of spins or fermions; convert it.")
            if no_title.search(" ".join(_words(line))) or number == max(lines):
                raise ValueError(
                    f"{line.strip()!r:.60} does not say what the system is; begin with a line "
                    "such as 'spins 12' or 'fermions 4x2'."
                )
    raise ValueError(f"{name} is empty; begin with a line such as 'spins 12'.")


def _closed(lattice: Lattice, answers: list[str]) -> Lattice:
    """``lattice`` with the axes closed that the ``answers`` after the word ``periodic`` choose."""
    if set(answers) - set(_ANSWERS) or len(answers) not in (0, 1, len(lattice.shape)):
        raise ValueError(
            f"'periodic' is followed by {' '.join(answers)!r:.60}; write it alone, or with yes or "
            f"no for each of the {len(lattice.shape)} axes."
        )
    flags = tuple(_ANSWERS[answer] for answer in answers)
    return Lattice.of(lattice.shape, flags if len(flags) > 1 else all(flags))


def _letters(word: str, kind: Kind) -> str:
    """The letters in the first word of a term, checked. A constant has none."""
    letters = "" if word.lower() == "constant" else word.lower()
    if set(letters) - set(kind.letters):
        raise ValueError(
            f"{word!r:.40} is no term of a {kind.__name__}; begin the line with a word of the "
            f"letters {' '.join(kind.letters)}, or with 'constant'."
        )
    if kind.fermionic and (len(letters) - letters.count("n")) % 2:
        raise ValueError(f"{word!r} has an odd number of fermions; each term needs an even one.")
    return letters


def _site(word: str, n_sites: int) -> int:
    """The site that a word names, checked."""
    site = parse_number(word)  # a spreadsheet may write 1.0
    if not isinstance(site, float) or not site.is_integer() or not 0 <= site < n_sites:
        raise ValueError(f"{word!r:.40} is no site; they count from 0 to {n_sites - 1}.")
    return int(site)


def _term(words: list[str], kind: Kind, n_sites: int) -> Summand:
    """The summand that the words of a term give: its letters, its sites and its coefficient."""
    word, *rest = words
    letters = _letters(word, kind)
    sites, number = rest[: len(letters)], " ".join(rest[len(letters) :])
    if (value := parse_number(number)) is None or not cmath.isfinite(value):
        raise ValueError(
            f"{word!r} needs {len(letters)} site(s) and then one finite number, but is followed "
            f"by {' '.join(rest)!r:.60}; write a line such as 'zz 0 1 0.25', without symbols."
        )
    numbers = tuple(_site(site, n_sites) for site in sites)
    return Summand(letters, numbers, value if value.imag else value.real)


def _terms_of(
    words: list[str], printed: list[Printed], kind: Kind, n_sites: int
) -> Iterator[Summand]:
    """The summands of one line, which are two if it ends in ``h.c.``."""
    for term in printed:
        if term.n_sites not in (0, n_sites) or _KINDS.get(term.kind or "", kind) is not kind:
            raise ValueError(f"this term does not fit a {kind.__name__} of {n_sites} sites.")
        yield _term(term.cells, kind, n_sites)
    if printed:
        return
    if words[0].lower() in ("periodic", *_KINDS):
        raise ValueError(
            f"{words[0]!r} is out of place; a file holds one model, with its shape on the first "
            "line and 'periodic' on the next."
        )
    line = " ".join(words)
    own = _WITH_ADJOINT.sub("", line) or line
    letters, sites, value = _term(own.split(), kind, n_sites)
    yield Summand(letters, sites, value)
    if own != line:
        yield Summand(letters[::-1].translate(_ADJOINT), sites[::-1], value.conjugate())


def _build(
    name: str, kind: Kind, lattice: Lattice, listed: list[tuple[int, Summand]]
) -> SpinModel | FermionModel:
    """The model of summands that are listed with their lines. A refusal names the line."""
    terms: dict[str, tuple[str, list, list]] = {}
    for _, (letters, sites, coefficient) in listed:
        _, rows, coefficients = terms.setdefault(letters, (letters, [], []))
        rows.append(sites)
        coefficients.append(coefficient)
    construct: Callable[..., SpinModel | FermionModel] = kind
    try:
        return construct(lattice.shape, terms.values(), periodic=lattice.closed)
    except ValueError as error:
        if (found := _NAMED_TERM.search(str(error))) is None:
            raise ValueError(f"{name}: {error}") from None
        named = found["letters"], tuple(map(int, re.findall(r"\d+", found["sites"])))
        line = next(line for line, summand in listed if summand[:2] == named)
        raise ValueError(f"{name}, line {line}: {str(error).replace(found[0], found[1])}") from None


def read_model(path: PathLike, zero_at: str | None = None) -> SpinModel | FermionModel:
    r"""Read a Hamiltonian of spins or fermions from a text file with one term on each line.

    The first line is ``spins`` or ``fermions`` with a shape, such as ``spins 12`` or
    ``fermions 4x2``. A line ``periodic`` may follow, alone or with ``yes`` or ``no`` for each axis.
    A term is its letters, a site for each letter, and a real or complex coefficient, so
    ``zz 0 1 0.25`` is 0.25 Z_0 Z_1. ``+ h.c.`` after a term adds its adjoint, and ``constant 2.5``
    shifts the energy. A header such as ``coefficient,letters,i,j,remarks`` gives the columns
    another order, and a column of words under an unknown name is skipped. OpenFermion's printed
    operators and lists of Pauli strings need no first line.

    Args:
        path: A file or a pipe, compressed or not, or ``-`` for standard input.
        zero_at: The end of a Pauli string that is site 0, ``"left"`` or ``"right"``.

    Returns:
        A ``SpinModel`` or a ``FermionModel`` of one realization, which is the sum of the terms.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("terms.txt").write_text("spins 4\nzz 0 1 0.25\nx 3 -0.3\n")
        >>> model = jf.read_model("terms.txt")
        >>> [(term.letters, term.coefficients.tolist()) for term in model.terms]
        [('zz', [0.25]), ('x', [-0.3])]
    """
    if zero_at not in (None, "left", "right"):
        raise ValueError(f"zero_at must be 'left' or 'right', got {zero_at!r}.")
    source = read_source(path)
    name = source.name
    lines = in_standard_order(name, _lines(source))
    printed = {}
    for number, line in lines.items():
        with errors_in(f"{name}, line {number}"):
            printed[number] = printed_terms(line, zero_at)
    kind, lattice, start = _system(name, lines, printed)
    listed: list[tuple[int, Summand]] = []
    table = Table(name, [])
    for number in (number for number in lines if number > start):
        words = _words(lines[number])
        with errors_in(f"{name}, line {number}"):
            if not listed and words[0].lower() == "periodic":
                lattice = _closed(lattice, [word.lower() for word in words[1:]])
                continue
            if not listed and _HEADER.match(lines[number]):
                continue
            for summand in _terms_of(words, printed[number], kind, lattice.n_sites):
                listed.append((number, summand))
            if printed[number] and number == max(lines) and words[-1].endswith("+"):
                raise ValueError("the file ends in a plus, so terms are missing; print it again.")
        for cell in [term.cells[-1] for term in printed[number]] or words:
            if parse_number(cell) is not None:
                table.number(number, cell)  # it refuses a second decimal mark
    if not listed:
        raise ValueError(f"{name} has no terms; add lines such as 'zz 0 1 0.25'.")
    return _build(name, kind, lattice, listed)
