"""``--circuit``: the drive of a file in OpenQASM 2 or 3."""

import re
from pathlib import Path
from typing import Any

from jaxflow.converters.circuits.steps import from_circuit
from jaxflow.models.drive import Drive
from jaxflow.readers.sources import read_source
from jaxflow.support.arguments import integer
from jaxflow.support.extras import require

_COMMENTS = re.compile(r"//[^\n]*|/\*.*?\*/", re.S)
_SIGNS_OF_VERSION_2 = re.compile(r'\A\s*OPENQASM\s+2|"qelib1\.inc"')


def _version_2(text: str, folder: Path) -> Any:
    qasm2 = require("qiskit.qasm2", "circuits")
    # Qiskit writes gates such as rzz and sx without a definition. A file's own definition holds.
    defined = re.findall(r"\bgate\s+(\w+)", _COMMENTS.sub("", text))
    known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    return qasm2.loads(text, include_path=[folder], custom_instructions=known)


def read_circuit(path: Path, repeats: int) -> Drive:
    """The drive of which the file at ``path`` holds ``repeats`` periods."""
    integer("--repeats", repeats, 1)
    source = read_source(path)
    text = source.text()
    code = _COMMENTS.sub("", text)
    if not code.strip():
        raise ValueError(f"{source.name} is empty; write a circuit in OpenQASM 2 or 3.")
    version = 2 if _SIGNS_OF_VERSION_2.search(code) else 3
    require("qiskit" if version == 2 else "qiskit_qasm3_import", "circuits")
    try:
        if version == 2:
            circuit = _version_2(text, path.parent)
        else:
            circuit = require("qiskit.qasm3", "circuits").loads(text)
    except Exception as error:  # the parsers share no class of errors
        reason = str(error).strip("'\"") or "its syntax is wrong"
        raise ValueError(
            f"{source.name} cannot be read as OpenQASM {version} ({reason}); write it with "
            "qiskit.qasm2.dump or qiskit.qasm3.dump."
        ) from None
    try:
        return from_circuit(circuit, repeats)
    except ValueError as error:
        raise ValueError(f"{source.name}: {error}") from None
