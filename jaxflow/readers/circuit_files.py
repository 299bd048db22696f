"""Drives from files of circuits, in QPY or OpenQASM."""

import io
from pathlib import Path
from typing import Any

from jaxflow.converters.circuits.steps import from_circuit
from jaxflow.models.drive import Drive
from jaxflow.readers.qasm import parse_qasm
from jaxflow.readers.sources import Source, errors_in, read_source
from jaxflow.storage.files import PathLike
from jaxflow.support.arguments import integer
from jaxflow.support.errors import warn
from jaxflow.support.extras import require

_QPY = b"QISKIT"
_OF_DEVICES = {"sx", "x", "rz", "id", "cx", "cz", "ecr", "barrier", "delay", "measure"}
"""A circuit that has sx and nothing but these has most likely been through a transpiler."""
_REMEDY = (
    "OpenQASM does not record which qubits a transpiler has moved or added. Write the circuit "
    "before it is transpiled, or save it with qiskit.qpy.dump, which keeps its layout. To take "
    "the qubits of the file as the sites, pass as_written=True."
)


def _from_qpy(source: Source) -> Any:
    """The one circuit in a QPY file, or the list of all."""
    qpy = require("qiskit.qpy", "circuits")
    try:
        circuits = qpy.load(io.BytesIO(source.content))
    except Exception as error:  # a damaged file may fail anywhere
        raise ValueError(
            f"{source.name} cannot be read as QPY ({error}); write it again with qiskit.qpy.dump."
        ) from None
    return circuits[0] if len(circuits) == 1 else circuits


def _measured_qubits(circuit: Any) -> list[int]:
    """The qubits that are measured, in the order of the bits that they are written to."""
    pairs = sorted(
        (circuit.find_bit(x.clbits[0]).index, circuit.find_bit(x.qubits[0]).index)
        for x in circuit.data
        if x.name == "measure" and x.clbits
    )
    return [qubit for _, qubit in pairs]


def _check_layout(name: str, circuit: Any) -> None:
    """Refuse OpenQASM that has lost a layout, and warn of that which may have."""
    if circuit.layout is not None:
        raise ValueError(f"{name} acts on the qubits of a device, such as $0. {_REMEDY}")
    gates, measured = set(circuit.count_ops()), _measured_qubits(circuit)
    looks_transpiled = "sx" in gates and gates <= _OF_DEVICES
    reordering = f"measures the qubits {measured!s:.60} in this order"
    if looks_transpiled and measured != list(range(len(measured))):
        raise ValueError(f"{name} has the gates of a device, and {reordering}. {_REMEDY}")
    if looks_transpiled:
        warn(f"{name} has the gates of a device. {_REMEDY}", UserWarning)
    elif measured != sorted(measured):
        warn(f"{name} {reordering}. {_REMEDY}", UserWarning)


def read_circuit(path: PathLike, repeats: int = 1, *, as_written: bool = False) -> Drive:
    """Read a circuit in QPY or in OpenQASM 2 or 3 as one period of a drive.

    Only QPY keeps the layout of a transpiled circuit. OpenQASM that shows a lost layout is refused,
    and that which only has the gates of a device gets a warning.

    Args:
        path: The file, which may be compressed or a pipe, or ``"-"`` for standard input.
        repeats: The number of equal periods that the circuit holds.
        as_written: Whether to take the qubits of an OpenQASM file as the sites, even if they are
            those of a device.

    Returns:
        The ``Drive`` that ``from_circuit`` gives. Several circuits in a QPY file are a batch.

    Examples:
        >>> from qiskit import QuantumCircuit, qasm2
        >>> period = QuantumCircuit(3)
        >>> _ = period.rx(0.2, range(3)), period.rzz(0.8, 1, 2)
        >>> qasm2.dump(period, "period.qasm")
        >>> jf.read_circuit("period.qasm").basis.lattice.bonds
        ((1, 2),)
    """
    repeats = integer("repeats", repeats, 1)
    source = read_source(path)
    if source.content.startswith(_QPY):
        circuit = _from_qpy(source)
    else:
        circuit = parse_qasm(source.name, source.text(), Path(path).parent)
        if not as_written:
            _check_layout(source.name, circuit)
    with errors_in(source.name):
        return from_circuit(circuit, repeats)
