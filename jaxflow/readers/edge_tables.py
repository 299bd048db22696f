"""The bonds of a graph in a table of text: a row for each bond, or an adjacency matrix."""

import ast
import contextlib
import copy
import re

import numpy as np

from jaxflow.geometry.foreign_graphs import weight_in
from jaxflow.readers.cells import Row
from jaxflow.readers.matrix_files import without_labels
from jaxflow.readers.sources import Source
from jaxflow.readers.text_tables import Table, are_labels, read_table

WEIGHTS = (
    "a graph has no weights, so list the bonds without weights, or give the model as its terms "
    "with --terms FILE"
)
_ATTRIBUTES = re.compile(r"""(?<=[\w\]"'])[ \t]*[,;| \t][ \t]*"?(\{(?:\}|["'].*\}))"?[ \t]*$""")
_NAMED_SITE = re.compile(r"^[^\w#%!$]*([A-Za-z$]+[_\[]?)\d+\b", re.M)
_BOND = r"^([ \t]*\d+([,;|\t ])[ \t]*\d+)"
_REMARK = re.compile(_BOND + r'[ \t]*\2[ \t]*"?[A-Za-z][^\d\n]*$', re.M)
_WEIGHT = re.compile(r"weight|coupling|strength|j", re.I)
_NUMBER_OF_ROW = re.compile(r"id|index|edge|bond", re.I)


def _without_attributes(name: str, text: str) -> str:
    """``text`` without the dictionary with which networkx ends each line."""
    lines = text.split("\n")
    for k, line in enumerate(lines):
        if found := _ATTRIBUTES.search(line):
            try:
                has_weight = weight_in(ast.literal_eval(found[1])) is not None
            except (ValueError, SyntaxError):  # such as np.float64(0.5)
                has_weight = True
            if has_weight:
                raise ValueError(f"{name}, line {k + 1}: the bond has {found[1]:.60}; {WEIGHTS}.")
            lines[k] = line[: found.start()]
    return "\n".join(lines)


def _without_prefixes(text: str) -> str:
    """``text`` with 3 for Q3 or q[3], if its last line names a site in such a way."""
    lines = [line for line in text.split("\n") if re.match(r"[^#%!]*\d", line)]
    if not lines or not (named := _NAMED_SITE.match(lines[-1])):
        return text
    closing = r"\]" if named[1].endswith("[") else r"\b"
    return re.sub(rf"(?<![\w$]){re.escape(named[1])}(\d+){closing}", r"\1", text)


def _adjacency_in(table: Table) -> np.ndarray | None:
    """The square matrix of zeros and ones in ``table``, if it is one of at least three rows."""
    if len(table.rows) > 2 and len(table.rows[-1].cells) >= len(table.rows) - 1:
        with contextlib.suppress(ValueError):  # then its faults are those of a list of bonds
            matrix = without_labels(copy.deepcopy(table))
            if matrix.shape[0] == matrix.shape[1] > 2 and np.isin(matrix, (0, 1)).all():
                return matrix
    return None


def _columns_of_numbers(table: Table) -> list[int]:
    """The columns that hold sites, and then those with weights. Labels and remarks are left out."""
    columns = list(range(max(len(row.cells) for row in table.rows)))
    if len(columns) < 3:
        return columns
    header = table.header or Row(0, [])
    has_corner = bool(header.cells) and (
        header.cell(0) == "" or _NUMBER_OF_ROW.fullmatch(header.cell(0))
    )
    if has_corner and are_labels([row.cells[0] for row in table.rows]):
        columns = columns[1:]
    columns = [k for k in columns if not table.holds_words(k)]
    return sorted(columns, key=lambda k: bool(_WEIGHT.fullmatch(header.cell(k))))


def _refuse_counts(table: Table, numbers: np.ndarray) -> None:
    """Refuse a first row that could count the sites and the bonds below it."""
    (n_sites, n_bonds), rest = numbers[0, :2].real, numbers[1:, :2].real
    if table.separator and n_bonds == len(rest) > 0 and n_sites > rest.max():
        raise table.refuse(
            table.rows[0].line,
            f"this may count {n_sites:g} sites and {n_bonds:g} bonds, or be a bond. If it counts, "
            "begin the line with #. If it is a bond, move it to the end of the file",
        )


def _refuse_bond_as_title(table: Table, text: str) -> None:
    """Refuse a line above the table that begins like a bond, and has words enough for a title."""
    for line, above in enumerate(text.split("\n")[: table.rows[0].line - 1], 1):
        if re.match(_BOND + r"\2", above):
            raise table.refuse(line, "this may be a bond or a title; put # before its words")


def numbers_in(source: Source) -> np.ndarray:
    """An adjacency matrix, or a row for each bond with its two sites and then any weights."""
    text = _without_prefixes(_without_attributes(source.name, source.text()))
    text = _REMARK.sub(r"\1", text)
    text = text.replace("(", "[").replace(")", "]")  # a tuple is a row, and no complex number
    table = read_table(Source(source.name, text.encode()), skipped=())
    if (matrix := _adjacency_in(table)) is not None:
        return matrix
    _refuse_bond_as_title(table, text)
    if table.rows[0].cells == ["", "0", "1"]:  # the header that pandas makes up
        table.header, *table.rows = table.rows
    if not table.rows:
        return np.empty(0)
    columns = _columns_of_numbers(table)
    table.rows = [Row(row.line, [row.cell(k) for k in columns]) for row in table.rows]
    numbers = table.rectangle()
    if numbers.shape[1] > 1:
        _refuse_counts(table, numbers)
    return numbers
