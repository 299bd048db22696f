"""A chip in a spreadsheet: its qubits and its couplings, in one table or in two."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxflow.readers.cells import Row, code_and_comments, split
from jaxflow.readers.chips import Chip
from jaxflow.readers.frequency_units import IN_GHZ, unit_in, without_unit
from jaxflow.readers.sources import Source
from jaxflow.readers.text_tables import MISSING, Table, is_text, value_of

_SITE = r"(?:qubit|site|transmon|node|q)"
_COLUMNS = {
    "qubit": rf"{_SITE}(?:[01ai]|id|name|index|no)?|name|i|from|source|control|first",
    "neighbour": rf"{_SITE}[2bj]|neighbou?r|coupledto|partner|j|to|target|second",
    "frequency": r"(?:bare|qubit)?(?:freq(?:uency)?|f|f01|fq|omega|omega01|\u03c9|\u03c901)",
    "anharmonicity": r"anharm(?:onicity)?|alpha|\u03b1|delta|\u03b4|a",
    "coupling": r"coupling(?:strength|j|g)?|j|g",
    "x": "x|col(?:umn)?",
    "y": "y",
}
_ENERGIES = "frequency", "anharmonicity", "coupling"
_LARGEST_SHARE = {"anharmonicity": 1 / 2, "coupling": 1 / 5}
"""More than this share of the frequency is most likely in the wrong unit."""
_EXAMPLE = "'qubit, frequency (GHz), anharmonicity (MHz)' and 'qubit, neighbour, coupling (MHz)'"


def _columns_in(names: list[str]) -> dict[str, int]:
    """The column of each known name. A second column of qubits holds the neighbours."""
    columns: dict[str, int] = {}
    for k, name in enumerate(names):
        roles = [x for x, pattern in _COLUMNS.items() if re.fullmatch(pattern, without_unit(name))]
        roles += ["neighbour"] * (roles == ["qubit"])
        if free := [role for role in roles if role not in columns]:
            columns[free[0]] = k
        elif roles and roles[-1] in _ENERGIES:
            columns["repeated"] = k
    return columns


def _as_header(text: str) -> tuple[str, list[str]] | None:
    """The separator and the names, if ``text`` heads a table of qubits or of couplings."""
    for separator in ";\t|, ":
        columns = _columns_in(names := split(text.strip(" "), separator))
        has_values = "frequency" in columns or {"neighbour", "coupling"} <= set(columns)
        if (
            "qubit" in columns
            and has_values
            and all(value_of(x) is None for x in names if x != "I")
        ):
            return separator, names
    return None


def _tables_in(source: Source) -> list[Table]:
    """The rows under each header. What stands above the first is a title."""
    code, comments = code_and_comments(source.name, source.text())
    tables: list[Table] = []
    for line, text in sorted((comments | code).items()):
        if header := _as_header(text):
            tables.append(Table(source.name, [], Row(line, header[1]), separator=header[0]))
        elif tables and line in code:
            tables[-1].rows.append(Row(line, split(text, tables[-1].separator)))
    if not tables:
        raise ValueError(f"{source.name} has no header; name its columns as in {_EXAMPLE}.")
    return tables


def _name_in(cell: str) -> str:
    """The name of a qubit. A spreadsheet may have turned 3 into 3.0."""
    value = value_of(cell)
    return str(int(value)) if isinstance(value, float) and value.is_integer() else cell


class _Record(NamedTuple):
    """What one row says of a qubit, or of a bond."""

    line: int
    names: tuple[str, ...]
    values: dict[str, float]


def _records_in(table: Table, units: dict[str, str], qubits: set[str]) -> Iterator[_Record]:
    assert table.header is not None
    columns, width = _columns_in(table.header.cells), len(table.header.cells)

    def numbers(row: Row, roles: list[str]) -> dict[str, float]:
        values: dict[str, float] = {}
        for role in roles:
            if not (cell := row.cell(columns[role])):
                raise table.refuse(row.line, f"the {role} is missing; fill it in")
            if isinstance(value := table.number(row.line, cell), complex):
                raise table.refuse(row.line, f"the {role} {cell!r} is not real; correct it")
            values[role] = value.real * (IN_GHZ[units[role]] if role in units else 1)
        return values

    for row in table.rows:
        name = _name_in(row.cell(columns["qubit"]))
        if name.lower() not in qubits and all(map(is_text, filter(None, row.cells))):
            continue  # the title of the next table, or a remark
        if any(value_of(cell) is not None for cell in row.cells[width:]):
            fault = f"there are more numbers than the {width} columns of line {table.header.line}"
            raise table.refuse(row.line, f"{fault}; with decimal commas, separate the cells by ;")
        filled = {x for x, k in columns.items() if row.cell(k).lower() not in MISSING}
        if any(cell.strip("()[]") in IN_GHZ for cell in row.cells) and "qubit" not in filled:
            raise table.refuse(row.line, "put each unit in the header, as in 'frequency (GHz)'")
        if "qubit" not in filled:
            raise table.refuse(row.line, "the qubit is missing; fill it in")
        is_bond = bool(filled & {"neighbour", "coupling"}) or "frequency" not in columns
        if filled & {"frequency", "anharmonicity"} or not is_bond:
            place = ["x", "y"] if {"x", "y"} <= filled else []
            yield _Record(row.line, (name,), numbers(row, ["frequency", "anharmonicity", *place]))
        if is_bond:
            if "neighbour" not in filled:
                raise table.refuse(row.line, "the second qubit is missing; fill it in")
            other = _name_in(row.cell(columns["neighbour"]))
            yield _Record(row.line, (name, other), numbers(row, ["coupling"]))


def _units_of(table: Table, unit: str | None) -> dict[str, str]:
    """The unit of each column of energies, if the header has all the columns that it needs."""
    assert table.header is not None
    (line, names), columns = table.header, _columns_in(table.header.cells)
    if "repeated" in columns:
        fault = f"the column {names[columns['repeated']]!r} means the same as an earlier one"
        raise table.refuse(line, f"{fault}; keep one of them")
    for both in {"frequency", "anharmonicity"}, {"neighbour", "coupling"}:
        if len(lacking := both - set(columns)) == 1:
            raise table.refuse(line, f"no column holds the {lacking.pop()}; write {_EXAMPLE}")
    try:
        return {x: unit_in(names[columns[x]], unit) for x in _ENERGIES if x in columns}
    except ValueError as error:
        raise table.refuse(line, str(error)) from None


def _check(table: Table, record: _Record, qubits: dict[str, _Record]) -> None:
    """Refuse a bond to no qubit, and numbers that no transmon has."""
    for name in record.names:
        if name.lower() not in qubits:
            raise table.refuse(record.line, f"no row gives the frequency of the qubit {name!r}")
    if len({name.lower() for name in record.names}) < len(record.names):
        raise table.refuse(record.line, f"the qubit {record.names[0]!r} is coupled to itself")
    frequency = qubits[record.names[0].lower()].values["frequency"]
    if frequency <= 0:
        raise table.refuse(record.line, "the frequency must be positive; correct it")
    for role, share in _LARGEST_SHARE.items():
        if abs(value := record.values.get(role, 0)) > share * frequency:
            fault = f"the {role} is {value:g} GHz, beside a frequency of {frequency:g} GHz"
            raise table.refuse(record.line, f"{fault}; check the units of both columns")


def chip_in_table(source: Source, unit: str | None) -> Chip:
    """The chip in a table of text. ``unit`` serves the columns whose names have none."""
    tables, units = _tables_in(source), []
    records: list[_Record] = []
    for table in tables:
        units.append(_units_of(table, unit))
        named = {name.lower() for record in records for name in record.names}
        for record in _records_in(table, units[-1], named):
            named.update(name.lower() for name in record.names)
            records.append(record)

    # A qubit or a bond may be listed again, as by each of its ends, if the numbers are the same.
    distinct: dict[tuple[str, ...], _Record] = {}
    for record in records:
        first = distinct.setdefault(tuple(sorted(map(str.lower, record.names))), record)
        if any(record.values.get(role, x) != x for role, x in first.values.items()):
            fault = f"{' with '.join(record.names)} has other numbers in line {first.line}"
            raise tables[0].refuse(record.line, f"{fault}; keep one of the two")
    qubits = {key[0]: record for key, record in distinct.items() if len(key) == 1}
    bonds = [record for key, record in distinct.items() if len(key) == 2]
    for record in [*qubits.values(), *bonds]:
        _check(tables[0], record, qubits)
    if not bonds:
        raise ValueError(f"{source.name} has no couplings; name its columns as in {_EXAMPLE}.")

    site = {name: k for k, name in enumerate(qubits)}
    values = [record.values for record in qubits.values()]
    is_placed = all("x" in each for each in values)
    return Chip(
        tuple(record.names[0] for record in qubits.values()),
        np.array([each["frequency"] for each in values]),
        np.array([each["anharmonicity"] for each in values]),
        np.array([[site[name.lower()] for name in record.names] for record in bonds]),
        np.array([record.values["coupling"] for record in bonds]),
        np.array([(each["x"], each["y"]) for each in values]) if is_placed else None,
        units=", ".join(dict.fromkeys(f"{x} in {y}" for each in units for x, y in each.items())),
    )
