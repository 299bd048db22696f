"""Tables of terms, whose header says which column is which."""

import re

from jaxflow.readers.cells import Row, split
from jaxflow.readers.column_names import meaning, numbered, term_meaning
from jaxflow.readers.text_tables import MISSING, Table, are_names

_ADJOINT = re.compile(r"\+? *h\. ?c\.?", re.I)
_ABOUT_THE_SYSTEM = re.compile(r"\W*(?:spins|fermions|periodic)\b", re.I)


def _separator(line: str) -> str:
    """The character between the names of a header."""
    return next((mark for mark in ";\t|," if mark in line), " ")


def _known_roles(line: str) -> list[str]:
    """The parts of a term that the cells of a line name."""
    return [role for name in split(line, _separator(line)) if (role := term_meaning(name))]


def _is_header(line: str) -> bool:
    """Whether a line names a coefficient and another part of a term, and holds no number."""
    names = split(line, _separator(line))
    if not are_names(names):
        return False
    roles = _known_roles(line)
    complete = set(roles) == {"letters", "site", "coefficient"}
    if _separator(line) == " " and not (complete and 2 * len(roles) > len(names)):
        return False  # a title, which may well speak of terms and values
    return "coefficient" in roles and len(set(roles)) > 1


def _roles(table: Table, header: Row) -> list[str]:
    """For each column ``letters``, ``site``, ``coefficient``, or ``-`` if it is skipped."""
    roles = [term_meaning(name) or "" for name in header.cells]
    for k, name in enumerate(header.cells):
        words = table.holds_words(k)
        if not roles[k] and words:
            filled = any(row.cell(k) for row in table.rows)
            roles[k] = "letters" if filled and "letters" not in roles else "-"
        elif not roles[k] and "letters" in roles[:k] and "coefficient" in roles[k:]:
            roles[k] = "site"  # only sites stand between the letters and the coefficient
        elif meaning(name) == "-":
            roles[k] = "-"
        elif not roles[k] or (roles[k] != "site" and roles[k] in roles[:k]):
            if not words:
                raise table.refuse(
                    header.line,
                    f"the column {name!r} is unknown or repeated. Name the columns letters, i, j "
                    "and so on, and coefficient, and delete other columns of numbers",
                )
            roles[k] = "-"
    return roles


def _site_columns(header: Row, roles: list[str]) -> list[int]:
    """The columns of sites, sorted if their names count, as i, j, k or site1, site2 do."""
    names = {k: name.lower() for k, name in enumerate(header.cells) if roles[k] == "site"}
    if all(map(numbered, names.values())) or set(names.values()) <= set("ijkl"):
        return sorted(names, key=names.__getitem__)
    return list(names)


def _standard_cells(row: Row, roles: list[str], order: list[int]) -> list[str]:
    """The filled cells of a row in the columns ``order``, and then any remark that is ``h.c.``."""
    last = len(roles) - 1
    # Cells past the header continue its last column, as several sites may.
    cells = [*map(row.cell, range(last)), " ".join(row.cells[last:])]
    kept = [cells[k] for k in order if roles[k] != "site" or cells[k].lower() not in MISSING]
    remarks = [cell for cell, role in zip(cells, roles, strict=True) if role == "-"]
    return [*filter(None, kept), *filter(_ADJOINT.fullmatch, remarks)]


def in_standard_order(name: str, lines: dict[int, str]) -> dict[int, str]:
    """The lines of a file of terms, with each row under a header as letters, sites, coefficient.

    The header itself and the columns of remarks are left out.
    """
    headers = [n for n, line in lines.items() if _is_header(line)]
    if not headers:
        return lines
    number = max(headers, key=lambda n: len(_known_roles(lines[n])))  # the others are titles
    separator = _separator(lines[number])
    header = Row(number, split(lines[number], separator))
    below = [n for n in lines if n > header.line and not _ABOUT_THE_SYSTEM.match(lines[n])]
    table = Table(name, [Row(n, split(lines[n], separator)) for n in below])
    roles = _roles(table, header)
    coefficient = roles.index("coefficient")
    order = [k for k, role in enumerate(roles) if role == "letters"]
    order += [*_site_columns(header, roles), coefficient]
    rewritten = {n: line for n, line in lines.items() if n != header.line}
    for row in table.rows:
        # In the standard order, a term with few sites may have its coefficient further left.
        if not row.cell(coefficient) and coefficient != max(order):
            raise table.refuse(row.line, "the coefficient is missing; fill it in")
        # A row of nothing but remarks stays as it is, to be refused.
        if cells := _standard_cells(row, roles, order):
            rewritten[row.line] = ";".join(cells)
    return rewritten
