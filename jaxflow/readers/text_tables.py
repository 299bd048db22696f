"""Tables of numbers under their titles and headers, as people and their programs save them."""

import cmath
import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxflow.readers import cells as cutting
from jaxflow.readers.cells import Row, split
from jaxflow.readers.column_names import is_known, meaning, option
from jaxflow.readers.numerals import parse_number
from jaxflow.readers.sources import Source

_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eEdD][-+]?\d+)?")
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}(?:[ T].*)?")
MISSING = ("", "na", "n/a", "null", "none", "-", "missing")


@dataclasses.dataclass
class Table:
    """The rows of a table, with the header and the comments around them.

    Cells stay text until their numbers are asked for, so that a skipped column may hold anything.
    """

    name: str
    rows: list[Row]
    header: Row | None = None
    """The names above the rows, which need not be known ones."""
    comments: dict[int, str] = dataclasses.field(default_factory=dict)
    separator: str = ""
    """Empty for a list in brackets and for an array."""
    flat: bool = False
    """Whether the rows are the lines of one list, which may only have been wrapped."""
    unit: str = "line"
    _marks: dict[str, tuple[str, int]] = dataclasses.field(default_factory=dict)

    def refuse(self, line: int, fault: str) -> ValueError:
        """The error to raise for a ``fault`` in one line of the table."""
        return ValueError(f"{self.name}, {self.unit} {line}: {fault}.")

    def holds_words(self, k: int) -> bool:
        """Whether column k holds remarks: no number, and mostly words or dates, or nothing."""
        cells = [row.cell(k) for row in self.rows]
        filled = [cell for cell in cells if str(cell).lower() not in MISSING]
        if any(value_of(cell) is not None for cell in filled):
            return False
        words = [cell for cell in filled if is_text(cell) or _DATE.fullmatch(cell)]
        return 2 * len(words) >= len(filled)

    def number(self, line: int, cell: Any, remedy: str = "correct it") -> complex:
        """The finite number in a cell. All cells must have the same decimal mark."""
        value = value_of(cell)
        if value is None:
            raise self.refuse(line, f"{cell!r:.60} is not a number; {remedy}")
        if not cmath.isfinite(value):
            raise self.refuse(line, f"{cell!r} is not finite; correct it")
        if isinstance(cell, str):
            for mark in ".,":
                if mark in cell and mark not in self._marks:
                    self._marks[mark] = cell, line
            if len(self._marks) == 2:
                (a, first), (b, second) = self._marks.values()
                raise self.refuse(
                    second,
                    f"{b!r} has another decimal mark than {a!r} in line {first}; use one mark, "
                    "and no separator of thousands",
                )
        return value

    def rectangle(self, skip: int = 0) -> np.ndarray:
        """The numbers of all rows as one array, without the first ``skip`` columns."""
        first = self.rows[0]
        width, values = len(first.cells) - skip, []
        for line, cells in self.rows:
            values.append([self.number(line, cell) for cell in cells[skip:] if cell != ""])
            if not len(values[-1]) == len(cells) - skip == width:
                where = "" if line == first.line else f"where {self.unit} {first.line} has "
                raise self.refuse(
                    line,
                    f"{len(values[-1])} numbers, {where or 'in '}{width} columns; fill every cell",
                )
        return real_if_possible(values)


def real_if_possible(values: Any) -> np.ndarray:
    """``values`` as an array, which is real if no value has an imaginary part."""
    array = np.array(values)
    return array if array.imag.any() else array.real


def value_of(cell: Any) -> complex | None:
    """The number that a cell holds, or None if it holds none."""
    return parse_number(cell) if isinstance(cell, str) else cell


def is_text(cell: Any) -> bool:
    """Whether a cell holds a word, and not a number that is right, mistyped or missing."""
    if value_of(cell) is not None or cell.lower() in MISSING:
        return False
    return not re.match(r"\W*[.,]?\d|\W*\w[.,]\d", cell)


def counts(cells: Sequence[Any]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    start = value_of(cells[0]) if cells else None
    return start in (0, 1) and all(value_of(cell) == start + k for k, cell in enumerate(cells))


def are_labels(cells: Sequence[Any]) -> bool:
    """Whether the cells count from 0 or 1 in bare digits, as programs write labels."""
    return counts(cells) and all(isinstance(cell, str) and cell.isdigit() for cell in cells)


def are_names(cells: Sequence[str]) -> bool:
    """Whether no cell is a number. In a header, I names a column and is no imaginary unit."""
    return all(cell == "I" or parse_number(cell) is None for cell in cells)


def _is_numeric(cells: list[str]) -> bool:
    """Whether a row holds at least one number, and nothing but numbers."""
    return any(cells) and all(not cell or parse_number(cell) is not None for cell in cells)


def _is_title(cells: list[str], width: int) -> bool:
    """Whether a row is mostly words. One with a mistyped number is data, and will be refused."""
    numbers = sum(parse_number(cell) is not None for cell in cells)
    if all(cell.lower() in MISSING for cell in cells) or (numbers and len(cells) == width):
        return False
    if re.fullmatch(r"[-+]?\d*[.,]\d+\S*", cells[0]) and parse_number(cells[0]) is not None:
        return False
    # One word with a digit, such as "l5", is more likely a slip than a name.
    words = sum(is_text(cell) and (len(cells) > 1 or not re.match(r"\w\d", cell)) for cell in cells)
    labelled = words == numbers > 0 and is_text(cells[0]) and "." not in "".join(cells)
    return words > numbers or labelled


def _known_names(line: str, separator: str, width: int) -> list[str] | None:
    """The names in ``line`` if it is the header of a chain's table, and otherwise None.

    A header that also has unknown names must be as wide as the table.
    """
    for names in (split(line, each) for each in (separator, ",", ";", " ")):
        named = [name for name in names if name.strip("-")]
        known = [is_known(name) for name in named]
        if any(known) and are_names(named) and (all(known) or len(names) == width):
            return names
    return None


def _stands_above_numbers(row: Row, below: Row, separator: str) -> bool:
    """Whether known names in ``row`` stand right above numbers in ``below``.

    Between spaces it takes two, because one may be a word of a title.
    """
    known = [k for k, name in enumerate(row.cells) if is_known(name) and name.strip("-")]
    numbers = sum(parse_number(below.cell(k)) is not None for k in known)
    return numbers >= (2 if separator == " " else 1)


def _find_start(
    rows: list[Row], code: dict[int, str], separator: str, skipped: Sequence[bool]
) -> tuple[int, Row | None]:
    """The index of the first row of data, and the header above it."""

    def wanted(cells: list[str]) -> list[str]:
        if len(cells) > len(skipped):
            return cells
        return [cell for cell, skip in zip(cells, skipped, strict=False) if not skip] or cells

    def is_title(cells: list[str]) -> bool:
        return _is_title(wanted(cells), width) or (len(cells) > 1 and all(map(is_text, cells)))

    first = next((k for k, row in enumerate(rows) if _is_numeric(wanted(row.cells))), len(rows))
    width = len(rows[first].cells) if first < len(rows) else 0
    start, header = 0, None
    for k, row in enumerate(rows[:first]):
        if not are_names(row.cells):  # data, even if its remark has a word such as "site"
            if header:
                break
            continue
        below = rows[k + 1] if k + 1 < len(rows) else Row(0, [])
        if names := _known_names(code[row.line], separator, width or len(below.cells)):
            start, header = k + 1, Row(row.line, names)
        elif header is None and _stands_above_numbers(row, below, separator):
            start, header = k + 1, row  # remarks may give the rows another width
    if header:
        return start, header
    while start < first and is_title(rows[start].cells):
        start += 1
    if start + 1 == first < len(rows) and rows[start].cells in (["V1"], ["X1"], ["x1"]):
        start += 1
    return start, rows[start - 1] if start else None


def header_in_comments(table: Table) -> Row | None:
    """The last comment above the rows that reads as their names, and not as a remark."""
    first, width = table.rows[0].line, len(table.rows[0].cells)
    above = [(line, text) for line, text in table.comments.items() if line < first][::-1]
    above = [
        (line, re.sub(r"(?i)^(?:columns?|cols|format) *:|(?<!\S)\d+[:.)] ?(?=[a-z])", "", text))
        for line, text in above
        if not cutting.BLOCK_TITLE.match(text)
    ]
    for line, text in above:
        names = _known_names(text.strip(), table.separator or ",", width)
        if names and (len(names) > 1 or width <= 3):  # "# h" may head a row for each realization
            return Row(line, names)
    for line, text in above:
        for names in (split(text.strip(), each) for each in (table.separator or ",", ",", " ")):
            words = [re.fullmatch(r"([^\W\d]\w*) *(?:[(\[].*)?", name) for name in names]
            if len(names) == width > 1 and all(words):
                symbols = all(word and len(word[1]) <= 4 for word in words)
                if symbols or (width <= 3 and line == above[0][0]):
                    return Row(line, names)
    return None


def _join_decimal_commas(table: Table, code: dict[int, str], columns: int | None) -> None:
    """Read lines such as ``1,5`` as one number if the table has one column; refuse a doubt."""
    halves = {line: code[line].strip() for line, _ in table.rows if "," in code[line]}
    if not halves or not all(map(_DECIMAL_COMMA.fullmatch, halves.values())):
        return
    header = table.header if table.header and any(map(meaning, table.header.cells)) else None
    if columns is None and (header := header or header_in_comments(table)):
        columns = len(header.cells)
    if columns is None and not any("." in code[line] for line, _ in table.rows):
        line, text = next(iter(halves.items()))
        raise table.refuse(
            line,
            f"{text!r} may be one number with a decimal comma, or two numbers; pass "
            f"{option('columns', 'h')} for one, or {option('columns', 'h,J')} for two",
        )
    if columns == 1:
        table.rows = [Row(n, [halves[n]] if n in halves else cells) for n, cells in table.rows]


def read_table(source: Source, skipped: Sequence[bool] | None = None) -> Table:
    """The cells in a text, without comments, blank lines and titles.

    Args:
        source: The text.
        skipped: For each column whether it is ignored, if the user has named them; empty if
            they have no names.
    """
    code, comments = cutting.code_and_comments(source.name, source.text())
    if cutting.is_list(code):
        rows, flat = cutting.list_rows(source.name, code)
        table = Table(source.name, rows, comments=comments, flat=flat)
    else:
        separator = cutting.find_separator(list(code.values()))
        rows = [
            Row(line, cells) for line, text in code.items() if (cells := split(text, separator))
        ]
        start, header = _find_start(rows, code, separator, skipped or ())
        table = Table(source.name, rows[start:], header, comments, separator)
    if not table.rows:
        raise ValueError(f"{source.name} holds no numbers; write a table, one row in each line.")
    if table.separator == ",":
        _join_decimal_commas(table, code, None if skipped is None else len(skipped))
    return table
