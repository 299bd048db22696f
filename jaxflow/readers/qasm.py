"""OpenQASM 2 and 3 as Qiskit circuits, in which each gate means what the file defines."""

import re
from pathlib import Path
from typing import Any

from jaxflow.readers.sources import read_source
from jaxflow.support.extras import require

_COMMENTS = re.compile(r"//[^\n]*|/\*.*?\*/", re.S)
_SIGNS_OF_VERSION_2 = re.compile(r'\A\s*OPENQASM\s+2|"qelib1\.inc"')


def code_of(text: str) -> str:
    """A program without its comments."""
    return _COMMENTS.sub("", text)


def _own_names(code: str, folder: Path, seen: set[str]) -> set[str]:
    """The gates and registers that a program and the files that it includes define."""
    names = set(re.findall(r"\b(?:gate|qreg|creg)\s+(\w+)", code))
    for included in re.findall(r'\binclude\s*"([^"]+)"', code):
        if included not in seen and (folder / included).is_file():
            seen.add(included)
            names |= _own_names(code_of(read_source(folder / included).text()), folder, seen)
    return names


def _version_2(text: str, folder: Path) -> Any:
    """Qiskit writes gates such as rzz and sx without a definition, so those are supplied."""
    qasm2 = require("qiskit.qasm2", "circuits")
    own = _own_names(code_of(text), folder, seen={"qelib1.inc"})
    known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in own]
    return qasm2.loads(text, include_path=[folder], custom_instructions=known)


def _rename(node: Any, names: dict[str, str]) -> None:
    """Change the identifiers of the parameters ``names`` in a part of a syntax tree."""
    ast = require("openqasm3.ast", "circuits")
    if isinstance(node, ast.Identifier):
        node.name = names.get(node.name, node.name)
    elif isinstance(node, list):
        for each in node:
            _rename(each, names)
    elif isinstance(node, ast.QASMNode):
        # The name of a gate that is called is no parameter, even if it is spelt like one.
        _rename([x for field, x in vars(node).items() if field != "name"], names)


def _version_3(text: str) -> Any:
    """The importer takes a gate's arguments in alphabetical order, so they are numbered first."""
    openqasm3 = require("openqasm3", "circuits")
    program = openqasm3.parse(text)
    for statement in program.statements:
        if isinstance(statement, openqasm3.ast.QuantumGateDefinition):
            names = {x.name: f"{k:06d}_{x.name}" for k, x in enumerate(statement.arguments)}
            _rename([statement.arguments, statement.body], names)
    return require("qiskit_qasm3_import", "circuits").convert(program)


def parse_qasm(name: str, text: str, folder: Path) -> Any:
    """The circuit in ``text``, which a message calls ``name``. It includes files in ``folder``."""
    if not (code := code_of(text)).strip():
        raise ValueError(f"{name} is empty; write a circuit in OpenQASM 2 or 3.")
    version = 2 if _SIGNS_OF_VERSION_2.search(code) else 3
    require("qiskit" if version == 2 else "qiskit_qasm3_import", "circuits")
    try:
        return _version_2(text, folder) if version == 2 else _version_3(text)
    except Exception as error:  # the parsers share no class of errors
        reason = str(error).strip("'\"") or "its syntax is wrong"
        raise ValueError(
            f"{name} cannot be read as OpenQASM {version} ({reason}); write it with "
            "qiskit.qasm2.dump or qiskit.qasm3.dump."
        ) from None
