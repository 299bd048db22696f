"""Which cells of a chain's table are labels, and what its other columns hold.

The result is a list of meanings. After the labels, ``sites`` stands for one column for each site,
and ``realizations`` for one column for each realization. ``h:3`` is the field of site 3.
"""

import itertools
from collections.abc import Sequence

from jaxflow.readers.cells import Row
from jaxflow.readers.column_names import (
    are_automatic,
    is_known,
    meaning,
    numbered,
    numbered_meaning,
    option,
)
from jaxflow.readers.text_tables import (
    Table,
    are_labels,
    counts,
    header_in_comments,
    is_text,
    value_of,
)

REPEATED = ("sites", "realizations")
_BY_POSITION = ["h", "J", "Jzz"]


def _has_corner(top: list[str], side: list[str]) -> bool:
    """Whether ``top`` numbers the columns, after an empty or named cell above the row labels."""
    if not counts(top[1:]) or not (top[0] == "" or is_text(top[0])):
        return False
    if all(map(is_text, side)):
        return top[0] == "" or len(top) > 2
    # Otherwise it could be a row of data that lacks its first number.
    return counts(side) or all(map(str.isdigit, side)) or (top[1] == "0" and len(top) > 3)


def _is_bare_header(table: Table) -> bool:
    """Whether a first row of numbers labels the columns, with nothing else to tell it by."""
    (line, top), *rest = table.rows
    width = len(rest[0].cells)
    labels = len(top) == width and counts(top)
    if not labels and top != [str(len(rest))]:
        return False
    values = (value_of(cell) for row in rest for cell in row.cells)
    fractions = any(value is not None and value.real % 1 for value in values)
    pandas = labels and are_labels(top) and top[0] == "0"
    if pandas and fractions and width > len(_BY_POSITION):
        return True
    if labels:
        named = (remark := header_in_comments(table)) and all(map(meaning, remark.cells))
        doubt = not named and (pandas or (fractions and width > 2))
    else:
        doubt = fractions and len(rest) > 1
    if doubt:
        role = "label the columns, as pandas does" if labels else "count the rows below"
        raise table.refuse(
            line,
            f"{' '.join(top)[:40]!r} may {role}, or be data; pass {option('header', True)} to "
            f"skip it, or {option('header', False)} to read it",
        )
    return False


def _take_numeric_header(table: Table, header: bool | None) -> None:
    """Take off the first row if it numbers the columns, and keep it if it shows row labels."""
    top, *rest = table.rows
    if not rest:
        return
    side = [row.cells[0] for row in rest]
    short = len(top.cells) == len(rest[0].cells) - 1 and are_labels(top.cells) and counts(side)
    if short or _has_corner(top.cells, side):
        corner = [] if short else top.cells[:1]
        numbers = map(str, range(len(top.cells) - len(corner)))
        table.rows, table.header = rest, Row(top.line, [*corner, *numbers])
    elif header or _is_bare_header(table):
        table.rows = rest


def _find_header(table: Table, header: bool | None) -> Row | None:
    """The names of the columns, with an empty one added if the row labels have none."""
    if header is False:
        return None
    found, width = table.header, len(table.rows[0].cells)
    if found and not any(map(is_known, found.cells)):
        fits = len(found.cells) == width > 1 or are_automatic(found.cells)
        found = found if fits else None  # a title
    if found is None and table.separator:
        table.header = None
        _take_numeric_header(table, header)
        found, width = table.header, len(table.rows[0].cells)
    if found is None:
        return header_in_comments(table)
    labels = [row.cells[0] for row in table.rows]
    # With commas, one cell too many is more likely half of a number.
    may_lack = table.separator != "," or are_automatic(found.cells)
    # Spaces in a last column of remarks also make one cell too many.
    spills = not is_known(found.cells[-1]) and table.holds_words(len(found.cells) - 1)
    labelled = (counts(labels) and not spills) or all(map(is_text, labels))
    if len(found.cells) == width - 1 and may_lack and labelled:
        return Row(found.line, ["", *found.cells])
    return found


def _counting_columns(table: Table) -> list[str]:
    """The leading columns that look like the numbers of sites, or of realizations and sites."""

    def cycles(k: int, shortest: int) -> int:
        """The period with which column k counts up from 0 or 1, or 0 if it does not count."""
        column = [value_of(row.cell(k)) for row in table.rows]
        period = column.index(column[0], 1) if column[0] in column[1:] else len(column)
        repeats = len(column) // period
        enough = period >= (shortest if repeats > 1 else 2)
        repeated = column == column[:period] * repeats
        return period if enough and repeated and counts(column[:period]) else 0

    width = len(table.rows[0].cells)
    if width > 1 and cycles(0, 3):
        return ["site"]
    if width > 2 and (period := cycles(1, 2)):
        runs = itertools.groupby(row.cells[0] for row in table.rows)
        if period < len(table.rows) and all(len(list(run)) == period for _, run in runs):
            return ["realization", "site"]
    return []


def _unnamed(table: Table, labels: list[str]) -> list[str]:
    """The meanings of columns without names, which follow the columns of ``labels``."""
    width = len(table.rows[0].cells) - len(labels)
    by_rows = len(table.rows) == 1 or width > len(_BY_POSITION)
    if not by_rows:
        width = max(len(row.cells) for row in table.rows) - len(labels)
    default = ["sites"] if by_rows else _BY_POSITION[:width]
    if labels or not (counting := _counting_columns(table)):
        return labels + default
    width -= len(counting)
    readings = {"the sites": counting + (_BY_POSITION[:width] if width <= 3 else ["realizations"])}
    if by_rows and counting == ["site"]:
        readings["the realizations"] = ["realization", "sites"]
    choices = [f"{option('columns', ','.join(x))} if it counts {k}" for k, x in readings.items()]
    raise table.refuse(
        table.rows[0].line,
        f"the first column may count {' or '.join(readings)}, or hold h; pass "
        f"{', '.join(choices)}, or {option('columns', ','.join(default))} if it holds h",
    )


def _refuse_names(table: Table, header: Row, meanings: list[str | None]) -> ValueError:
    """The error for an unknown or repeated name, with the ``columns`` for each likely reading."""
    line, names = header
    bad = [k for k, m in enumerate(meanings) if m is None or (m != "-" and m in meanings[:k])]
    kept = ["-" if k in bad else str(m) for k, m in enumerate(meanings)]
    free = [name for name in _BY_POSITION if name not in kept]
    readings = [kept] if "h" in kept else []
    cells = table.rows[0].cells
    numeric = [k for k in bad if k >= len(cells) or not is_text(cells[k])]
    fields = [k for k in numeric if numbered_meaning(names[k]) == "h"]
    if fields and fields == numeric:
        readings += [[*kept[: fields[0]], "sites", *kept[fields[-1] + 1 :]]]
        bad = [k for k in bad if k not in fields] or bad
    elif len(numeric) > len(_BY_POSITION):
        readings += [[*kept[: numeric[0]], each, *kept[numeric[-1] + 1 :]] for each in REPEATED]
    else:
        for chosen in itertools.combinations(free, len(numeric)) if numeric else ():
            given = dict(zip(numeric, chosen, strict=True))
            reading = [given.get(k, name) for k, name in enumerate(kept)]
            readings += [reading] if "h" in reading else []
    choices = " or ".join(option("columns", ",".join(each)) for each in readings or [["h", "J"]])
    remark = f", or pass {option('header', False)} if it is a remark" * (line in table.comments)
    return table.refuse(
        line,
        f"the column {names[bad[0]]!r} is unknown or repeated. The names are h, J (hopping), Jzz "
        f"(interaction), site and realization, and - skips one; say what the columns are, as in "
        f"{choices}{remark}",
    )


def _numbered_columns(table: Table, header: Row, lead: int) -> list[str] | None:
    """The meanings of names such as h_0, h_1, J_0, which follow ``lead`` columns of labels."""
    names = header.cells[lead:]
    kinds = [numbered_meaning(name) for name in names]
    if not names or None in kinds:
        return None
    if set(kinds) == {"realization"}:
        return ["realizations"]
    if "realization" in kinds:
        return None
    numbers = [(numbered(name) or ("", 0))[1] for name in names]
    for kind in set(kinds):
        own = sorted(n for n, each in zip(numbers, kinds, strict=True) if each == kind)
        if not counts(own):
            raise table.refuse(
                header.line,
                f"the columns of {kind} are not numbered one by one from 0 or 1; add those that "
                f"are missing, or take them as they stand with {option('columns', 'sites')}",
            )
    return [f"{kind}:{number}" for kind, number in zip(kinds, numbers, strict=True)]


def _drop_columns(table: Table, header: Row, dropped: list[int]) -> Row:
    """Take some columns out of the rows of ``table``, and return its header without them."""

    def without(row: Row) -> Row:
        return Row(row.line, [cell for k, cell in enumerate(row.cells) if k not in dropped])

    table.rows = [without(row) for row in table.rows]
    return without(header)


def _named(table: Table, header: Row) -> list[str]:
    """The meanings of the columns under a header. Words under an unknown name are skipped."""
    remarks = [k for k, x in enumerate(header.cells) if not is_known(x) and table.holds_words(k)]
    others = [name for k, name in enumerate(header.cells) if k not in remarks]
    if any(map(numbered_meaning, others)) and "h" not in map(meaning, others):
        # Numbered columns are read as one rectangle, which remarks must not interrupt.
        header, remarks = _drop_columns(table, header, remarks), []
    names = header.cells
    meanings = ["-" if k in remarks else meaning(name) for k, name in enumerate(names)]
    is_label = ("-", "site", "realization").__contains__
    labels = [str(each) for each in itertools.takewhile(is_label, meanings)]
    if rest := _numbered_columns(table, header, len(labels)):
        return labels + rest
    if are_automatic(names[len(labels) :]):
        corner = names[len(labels) - 1].lower() if labels else ""
        if "realization" in labels and "site" not in labels:
            return [*labels, "sites"]
        if corner == "site" and len(names) - len(labels) > len(_BY_POSITION):
            return [*labels, "realizations"]
        return _unnamed(table, labels)
    if len(names) == 2 and meanings[1] is None and meaning(names[0]) == "-":
        return ["-", "h"]  # a named series: one column can only be the fields
    if any(m is None or (m != "-" and meanings.count(m) > 1) for m in meanings):
        raise _refuse_names(table, header, meanings)
    if "h" not in meanings:
        raise table.refuse(header.line, f"there is no column h, only {names}; add the fields")
    return [str(each) for each in meanings]


def given_meanings(columns: str | Sequence[str]) -> list[str]:
    """The meanings of the names in the argument ``columns``, which is checked here."""
    names = columns.split(",") if isinstance(columns, str) else columns
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"columns must be names such as 'site,h,J', got {columns!r}.")
    if not columns:
        return []
    meanings = [
        name.strip().lower() if name.strip().lower() in REPEATED else meaning(name)
        for name in names
    ]
    end = next((k for k, each in enumerate(meanings) if each in REPEATED), None)
    allowed = ("-", "site", "realization", *(_BY_POSITION if end is None else [meanings[end]]))
    if end is not None:
        meanings[end + 1 :] = [each if each == "-" else None for each in meanings[end + 1 :]]
    for name, each in zip(names, meanings, strict=False):
        if each not in allowed or (each != "-" and meanings.count(each) > 1):
            raise ValueError(
                f"columns has {name!r}, which is unknown or repeated. The names are h, J, Jzz, "
                f"site and realization; skip others with '-', as in {option('columns', 'h,-,J')}. "
                "After the labels, 'sites' or 'realizations' stands for all the columns of numbers."
            )
    if end is None and "h" not in meanings:
        raise ValueError(f"columns has no column h, only {', '.join(names)}; name the fields.")
    return [str(each) for each in meanings]


def find_meanings(table: Table, given: list[str] | None, header: bool | None) -> list[str]:
    """The meaning of each column. A first row of labels is taken out of ``table``."""
    found = _find_header(table, header)
    if given:
        return given
    return _named(table, found) if found else _unnamed(table, [])
