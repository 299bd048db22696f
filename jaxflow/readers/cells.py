"""Text cut into rows of cells and comments, whatever separates them."""

import csv
import re
from typing import Any, NamedTuple

from jaxflow.readers.numerals import close_up

BLOCK_TITLE = re.compile(
    r"[-=* ]*(?:disorder )?(?:reali[sz]ation|sample|chain|seed|run|config(?:uration)?)"
    r"[ :=#_]*(?:no\.? *|number +)?\d+[-=*:,;\s]*",
    re.I,
)
_COMMENT = re.compile(r"^\s*(?:%|//)|[#!]")
_NO_COMMENT = re.compile(r'\W*#(N/A|[A-Z/0]+[!?])|""$')
_QUOTED_WORDS = re.compile(r'"[^"A-Za-z]*[A-Za-z][^"]*"(?![^\s,;|])')
_SPACED_CELL = re.compile(r'"[^"]*"(?!\S)|\S+(?: +[(\[][A-Za-z]\S*)?')
_LIST_START = re.compile(
    r"\s*(?:\w+ *= *)?(?:(?:\w+\.)?[aA]rray\()?(?=[\[{]\s*(?:[-+.\dI\[{]|np|$))"
)
_LIST_END = re.compile(r"(?<=[\]}])(?:(?:, *dtype=[\w.]+)?\))?;?\s*$")


class Row(NamedTuple):
    """The cells of one line, with the number of that line."""

    line: int
    cells: list[Any]
    """Text, or numbers if they come from an array. Empty cells at the end are left off."""

    def cell(self, k: int) -> Any:
        """The cell in column k, which is empty past the end of the row."""
        return self.cells[k] if k < len(self.cells) else ""


def code_and_comments(name: str, text: str) -> tuple[dict[int, str], dict[int, str]]:
    """The lines that hold data, and those that hold only a comment, each by its number."""
    code, comments = {}, {}
    for number, line in enumerate(text.split("\n"), 1):
        # A spreadsheet's error is not a comment, and its empty cell is not a blank line.
        if _NO_COMMENT.match(line):
            raise ValueError(f"{name}, line {number}: {line.strip()!r} is not a number.")
        if line.startswith('"#'):  # a spreadsheet quotes a comment that holds its separator
            line = line.replace('"', "")
        content, *comment = _COMMENT.split(line, maxsplit=1)
        if BLOCK_TITLE.fullmatch(line):
            comments[number] = line
        elif content.strip(' \t,;|"'):
            code[number] = close_up(content)
        elif comment:
            comments[number] = comment[0].lstrip("#%! ")
    return code, comments


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without their quotes and without the empty cells at its end."""
    if separator == " ":
        cells = [cell.strip("\"'") for cell in _SPACED_CELL.findall(line)]
    else:
        cells = line.split(separator)
        if '"' in line and max(map(len, cells)) < csv.field_size_limit():
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error:  # an open quote, which then is refused as no number
                cells = line.split(separator)
        cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_separator(lines: list[str]) -> str:
    """The character that separates the cells of a table, judged by its lines without words.

    A comma is tried after the other marks, because it may also be a decimal mark.
    """
    data = [line.strip(" ") for line in lines if not re.search(r"[A-Za-z]{2}", line)]
    if not any(re.search(r"\d", line) for line in data):
        # A column of text may hold any separator, but not in every row.
        last = [_QUOTED_WORDS.sub("x", line) for line in lines[-20:] if re.search(r"\d", line)]
        last = last[len(last) // 2 :]
        commas = any(re.search(r"(?<![^\s])[-+]?\d+,\d+ ", line) for line in last)
        shared = (
            s for s in ";\t|," if all(s in line for line in last) and (s != "," or not commas)
        )
        return next(shared, " ")
    for separator in ";\t|":
        if any(separator in line for line in data):
            mixed = separator == "\t" and any(re.search(r"\d +[-+.\d]|,\t", x) for x in data)
            if not mixed:
                return separator
    if any("," in line for line in data) and not any(re.search(r"\d\s+[-+.\d]", x) for x in data):
        return ","
    return " "


def is_list(code: dict[int, str]) -> bool:
    """Whether the text is in brackets, as Python, Julia, MATLAB and Mathematica print arrays."""
    first = next(iter(code.values()), "")
    return bool(_LIST_START.match(first)) and not re.match(r"\s*\[\d+\] +[-.\d]", first)


def list_rows(name: str, code: dict[int, str]) -> tuple[list[Row], bool]:
    """The rows of a list in brackets, and whether they are only lines of one pair of brackets."""
    numbers = list(code)
    lines = dict(code)
    lines[numbers[0]] = _LIST_START.sub("", lines[numbers[0]], count=1)
    lines[numbers[-1]] = _LIST_END.sub("", lines[numbers[-1]])
    text = "\n".join(lines.values())
    flat = len(re.findall(r"[\[{]", text)) == 1 and ";" not in text
    rows: list[Row] = []
    depth, fresh, last = 0, True, ""
    for number, line in lines.items():
        fresh = fresh or (flat and last != ",")
        for token in re.findall(r"[\[\]{};,]|[^\s\[\]{};,]+(?: I\b)?", line):
            depth += (token in "[{") - (token in "]}")
            outside = depth == 0 and token not in "]},"
            if not 0 <= depth <= 2 or outside or token == last == ",":
                raise ValueError(
                    f"{name}, line {number}: {token!r} is out of place; write one list of numbers, "
                    "or one list of such lists."
                )
            if token in "[]{};":
                fresh = True
            elif token != ",":
                if fresh:
                    rows.append(Row(number, []))
                rows[-1].cells.append(token)
                fresh = False
            last = token
    if depth:
        raise ValueError(f"{name}, line {numbers[-1]}: a bracket is not closed; is it cut short?")
    return rows, flat
