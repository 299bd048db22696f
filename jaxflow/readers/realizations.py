"""Which rows of a chain's table belong to one realization."""

import bisect
import itertools
from typing import Any

from jaxflow.readers.cells import BLOCK_TITLE, Row
from jaxflow.readers.column_names import option
from jaxflow.readers.text_tables import Table, value_of


def _cut(rows: list[Row], starts: list[int]) -> list[list[Row]]:
    """The rows in blocks, with a new block at each index in ``starts``."""
    edges = sorted({0, *starts, len(rows)})
    return [rows[a:b] for a, b in itertools.pairwise(edges)]


def titled_blocks(table: Table) -> list[list[Row]]:
    """The rows under each line such as ``# realization 3``, if there are several such lines."""
    lines = [row.line for row in table.rows]
    titles = [line for line, text in table.comments.items() if BLOCK_TITLE.match(text)]
    starts = {bisect.bisect(lines, line) for line in titles}
    return _cut(table.rows, list(starts) if len(starts) > 1 else [])


def _spaced_blocks(table: Table) -> list[list[Row]]:
    """The rows between gaps: blank lines, comments, or the header again."""
    steps = [b.line - a.line for a, b in itertools.pairwise(table.rows)]
    usual = max(1, min(steps, default=1))  # some files have a blank line after every row
    return _cut(table.rows, [k for k, step in enumerate(steps, 1) if step > usual])


def _by_label(table: Table, k: int) -> list[list[Row]]:
    """The rows in groups that have the same label in column k."""
    groups: dict[Any, list[Row]] = {}
    for row in table.rows:
        if row.cell(k) == "":
            raise table.refuse(row.line, "realization is missing; fill it in")
        value = value_of(row.cells[k])
        groups.setdefault(row.cells[k] if value is None else value, []).append(row)
    return list(groups.values())


def _by_layout(table: Table, meanings: list[str], blocks: bool | None) -> list[list[Row]]:
    """The rows in the groups that titles or gaps mark. A layout with two readings is refused."""
    if len(titled := titled_blocks(table)) > 1:
        return titled
    spaced = _spaced_blocks(table)
    if blocks or len(spaced) == 1:
        return spaced
    if "site" in meanings:
        k = meanings.index("site")
        restarts = all(block[0].cell(k) == table.rows[0].cell(k) for block in spaced)
        return spaced if restarts else [table.rows]
    # A stray blank line leaves unequal parts. A last block may be short because a job was killed.
    sizes = [len(block) for block in spaced]
    if sizes[0] > 1 and sizes.count(sizes[0]) >= max(2, len(sizes) - 1):
        raise table.refuse(
            spaced[1][0].line,
            f"the {len(spaced)} blocks may be realizations of {sizes[0]} sites, or one chain of "
            f"{len(table.rows)}; pass {option('blocks', True)} for realizations, or "
            f"{option('blocks', False)} for one chain",
        )
    return [table.rows]


def realizations(table: Table, meanings: list[str], blocks: bool | None) -> list[list[Row]]:
    """The rows of each realization, in a table that has one row for each site."""
    if "realization" in meanings:
        groups = _by_label(table, meanings.index("realization"))
    else:
        groups = [table.rows] if blocks is False else _by_layout(table, meanings, blocks)
    for rows in groups:
        if len(rows) != len(groups[0]):
            raise table.refuse(
                rows[0].line,
                f"this realization has {len(rows)} sites, and the first has {len(groups[0])}; "
                "give all the same length",
            )
    return groups
