"""Tables of numbers, as people and their programs save them."""

import cmath
import codecs
import csv
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{NO-BREAK SPACE}": " "}
    | dict.fromkeys("\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\x1a", "")
)
_COMMENT = re.compile(r"^\s*(?:%|//)|[#!]")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eEdD][-+]?\d+)?")


Meaning = Callable[[str], str | None]


class Row(NamedTuple):
    line: int
    values: list[complex | None]
    """None for an empty cell. Those at the end are left off."""


class Table(NamedTuple):
    header: list[str] | None
    rows: list[Row]


def read_text(path: Path) -> str:
    content = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    # Numbers are ASCII in every code page. Other bytes can only spoil a title, or be refused.
    text = content.decode(encoding, errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not text; save it as CSV, plain text or .npy.")
    return text.translate(_LOOKALIKES)


def plain_exponents(text: str) -> str:
    """Fortran's 1.0D-3 as 1.0e-3."""
    return re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text)


def _number(cell: str) -> complex | None:
    plain = plain_exponents(cell.replace(",", "."))
    if "_" in cell or ("(" in cell and not re.search(r"[ij]\)", cell)):  # (2) may mean -2
        return None
    try:
        return complex(re.sub(r"(?<=[\d.])i(?=\)?$)", "j", plain))
    except ValueError:
        return None


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = [cell.strip("\"'") for cell in re.findall(r"\S+(?: +[(\[][A-Za-z]\S*)?", line)]
    else:
        reader = csv.reader([line], delimiter=separator, skipinitialspace=True)
        cells = [cell.strip().strip("'") for cell in next(reader, [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separator(lines: list[str]) -> str:
    """Judged by the lines without words. A comma loses to the others, being also a decimal mark."""
    data = [line.strip(" ") for line in lines if not re.search(r"[A-Za-z]{2}", line)] or lines
    for separator in ";\t|":
        if any(separator in line for line in data):
            mixed = separator == "\t" and any(re.search(r"\d +[-+.\d]|,\t", x) for x in data)
            if not mixed:
                return separator
    if any("," in line for line in data) and not any(re.search(r"\d\s+[-+.\d]", x) for x in data):
        return ","
    return " "


def _is_title(cells: list[str], width: int) -> bool:
    """Mostly words. A first row with a mistyped number must be refused, and not skipped."""
    words = sum(_number(cell) is None and not re.match(r"\W*\w?[.,]?\d", cell) for cell in cells)
    numbers = sum(_number(cell) is not None for cell in cells)
    if _is_missing(cells) or (numbers and len(cells) == width):
        return False
    labelled = words == numbers > 0 and _number(cells[0]) is None and "." not in "".join(cells)
    return words > numbers or labelled


def _is_missing(cells: list[str]) -> bool:
    return all(cell.lower() in ("", "na", "n/a", "null", "none", "-") for cell in cells)


def _code_and_comments(path: Path) -> tuple[dict[int, str], dict[int, str]]:
    """Both by line number, without the lines that have none."""
    code, comments = {}, {}
    for number, line in enumerate(re.split(r"\r\n|\r|\n", read_text(path)), 1):
        # A spreadsheet's error is not a comment, and its empty cell is not a blank line.
        if re.match(r'\W*#(N/A|[A-Z/0]+[!?])|""$', line):
            raise ValueError(f"{path}, line {number}: {line.strip()!r} is not a number.")
        text, *comment = _COMMENT.split(line, maxsplit=1)
        if text.strip(' \t,;|"'):
            code[number] = text
        elif comment:
            comments[number] = comment[0].lstrip("#%! ")
    return code, comments


def _last_header(
    lines: dict[int, str], before: int, separator: str, width: int, meaning: Meaning
) -> tuple[int, list[str] | None]:
    """Its line and its names. A name that is unknown must be in a header of the right width."""
    for number in sorted((n for n in lines if n < before), reverse=True):
        for names in (_split(lines[number], each) for each in (separator, ",", ";", " ")):
            known = [meaning(name) is not None for name in names if name.strip("-")]
            if any(known) and (all(known) or len(names) == width):
                return number, names
    return 0, None


def read_table(path: Path, meaning: Meaning = lambda _: None, columns: int | None = None) -> Table:
    """The numbers in a text file, without comments, blank lines and titles.

    Args:
        path: The file.
        meaning: Of a column's name, or None. A header may also stand in a comment.
        columns: How many there are, if the user has said so; 0 if they have no names.
    """
    code, comments = _code_and_comments(path)
    separator = _separator(list(code.values()))
    cells = {number: _split(text, separator) for number, text in code.items()}
    numeric = (n for n, row in cells.items() if all(not c or _number(c) is not None for c in row))
    first = next(numeric, sys.maxsize)
    width = len(cells.get(first, []))
    above, header = _last_header(code, first, separator, width, meaning)
    if header is None:
        start = next((n for n, row in cells.items() if not _is_title(row, width)), sys.maxsize)
        above = max((n for n in code if n < start), default=0)
        _, header = _last_header(comments, start, separator, width, meaning)
    if header is None and columns is None and above and len(cells[above]) == width > 1:
        raise ValueError(
            f"{path}, line {above}: {cells[above]} looks like a header, but not with known names; "
            "rename the columns, or say what they are with --columns."
        )
    cells = {number: row for number, row in cells.items() if number > above}
    if not cells:
        raise ValueError(f"{path} holds no numbers.")

    halves = {number: code[number].strip() for number in cells if "," in code[number]}
    if separator == "," and halves and all(map(_DECIMAL_COMMA.fullmatch, halves.values())):
        columns = len(header) if header and columns is None else columns
        if columns is None and not any("." in code[number] for number in cells):
            number, line = next(iter(halves.items()))
            raise ValueError(
                f"{path}, line {number}: {line!r} may be one number with a decimal comma, or two "
                "numbers; add a header line such as 'h' or 'h,J'."
            )
        if columns == 1:
            cells |= {number: [line] for number, line in halves.items()}
    return Table(header, _parse(path, cells))


def _parse(path: Path, cells: dict[int, list[str]]) -> list[Row]:
    rows = []
    marks: dict[str, tuple[str, int]] = {}
    for line, row in cells.items():
        values = [_number(cell) if cell else None for cell in row]
        for cell, value in zip(row, values, strict=True):
            if cell and value is None:
                raise ValueError(f"{path}, line {line}: {cell!r} is not a number; correct it.")
            if value is not None and not cmath.isfinite(value):
                raise ValueError(f"{path}, line {line}: {cell!r} is not finite; correct it.")
            marks |= {mark: (cell, line) for mark in ".," if mark in cell and mark not in marks}
        if len(marks) == 2:
            (a, first), (b, second) = marks.values()
            raise ValueError(
                f"{path}, line {second}: {b!r} has another decimal mark than {a!r} in line "
                f"{first}; use one mark, and no separator of thousands."
            )
        rows.append(Row(line, values))
    return rows
