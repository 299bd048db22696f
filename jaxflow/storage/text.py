"""Tables of numbers, as people and their programs save them."""

import cmath
import codecs
import csv
import re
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


def _number(cell: str) -> complex | None:
    plain = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", cell.replace(",", "."))
    try:
        return None if "_" in cell else complex(re.sub(r"(?<=[\d.])i(?=\)?$)", "j", plain))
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


def _is_title(cells: list[str]) -> bool:
    """Mostly words. A first row with a mistyped number must be refused, and not skipped."""
    words = sum(_number(cell) is None and not re.match(r"\W*\w?[.,]?\d", cell) for cell in cells)
    numbers = sum(_number(cell) is not None for cell in cells)
    return words > 0 and (words > numbers or (words == numbers and _number(cells[0]) is None))


def _is_missing(cells: list[str]) -> bool:
    return all(cell.lower() in ("", "na", "n/a", "null", "none", "-") for cell in cells)


def read_table(
    path: Path, is_header: Callable[[list[str]], bool] | None = None, columns: int | None = None
) -> Table:
    """The numbers in a text file, without comments, blank lines and titles.

    Args:
        path: The file.
        is_header: Recognizes a line of column names, which may also stand in a comment.
        columns: How many there are, if the user has said so.
    """
    lines = {}
    for number, line in enumerate(re.split(r"\r\n|\r|\n", read_text(path)), 1):
        if re.match(r"\W*#(N/A|[A-Z/0]+[!?])", line):  # a spreadsheet's error is not a comment
            raise ValueError(f"{path}, line {number}: {line.strip()!r} is not a number.")
        code, *comment = _COMMENT.split(line, 1)
        lines[number] = code, "".join(comment).lstrip("#%! ")
    filled = {number: code for number, (code, _) in lines.items() if code.strip(' \t,;|"')}
    separator = _separator(list(filled.values()))
    cells = {number: _split(code, separator) for number, code in filled.items()}

    def names_in(text: str) -> list[str] | None:
        splits = (_split(text, each) for each in (separator, ",", ";", " "))
        return next(filter(is_header, splits), None) if is_header and text.strip() else None

    numeric = (n for n, row in cells.items() if all(not c or _number(c) is not None for c in row))
    first = next(numeric, len(lines) + 1)
    named = [(n, names) for n in filled if n < first and (names := names_in(filled[n]))]
    start = named[-1][0] + 1 if named else 1
    if not named:
        data = (n for n, row in cells.items() if _is_missing(row) or not _is_title(row))
        start = next(data, len(lines) + 1)
        comments = ((n, lines[n][1]) for n in range(1, start))
        named = [(n, names) for n, text in comments if (names := names_in(text))]
    header = named[-1][1] if named else None
    cells = {number: row for number, row in cells.items() if number >= start}
    if not cells:
        raise ValueError(f"{path} holds no numbers.")

    above, width = max((n for n in filled if n < start), default=0), len(next(iter(cells.values())))
    if is_header and header is None and columns is None and above:
        names = _split(filled[above], separator)
        if len(names) == width > 1:
            raise ValueError(
                f"{path}, line {above}: {names} looks like a header, but not with known names; "
                "rename the columns, or say what they are with --columns."
            )

    halves = {number: filled[number].strip() for number in cells if "," in filled[number]}
    if separator == "," and halves and all(map(_DECIMAL_COMMA.fullmatch, halves.values())):
        columns = columns or (len(header) if header else None)
        if columns is None and is_header and not any("." in filled[n] for n in cells):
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
