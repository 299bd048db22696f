"""The gates of one period of a Qiskit circuit, as matrices."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex

from jaxflow.geometry.lattice import Sites
from jaxflow.support.errors import warn
from jaxflow.support.extras import require

NEGLIGIBLE = 1e-11
"""An angle or a matrix element below this is round-off, such as that of a transpiler."""


class Gate(NamedTuple):
    """A unitary on one or two qubits, of which the first is the most significant bit."""

    name: str
    qubits: Sites
    matrix: Complex[np.ndarray, "row column"]


def _matrix(what: str, instruction: Any) -> Complex[np.ndarray, "row column"]:
    """The unitary of an instruction, which a message calls ``what``."""
    qiskit = require("qiskit", "circuits")
    if instruction.clbits or instruction.is_control_flow():
        raise ValueError(f"{what}, which is no gate; write one period with gates alone.")
    if len(instruction.qubits) > 2:
        raise ValueError(
            f"{what}, but a gate may act on at most two qubits; break it up with decompose() or "
            "transpile()."
        )
    if instruction.is_standard_gate():
        matrix = instruction.matrix
    else:
        try:
            matrix = qiskit.quantum_info.Operator(instruction.operation).data
        except qiskit.QiskitError:
            raise ValueError(
                f"{what}, which has no unitary matrix; leave it out, or give it a definition."
            ) from None
    if not np.isfinite(matrix).all():
        raise ValueError(f"{what}, with the parameters {instruction.params}; pass finite numbers.")
    return matrix


def _unboxed(circuit: Any, qubits: Sites) -> Iterator[tuple[Any, Sites] | float]:
    """The global phase, and each instruction with its ``qubits``. A box gives what it holds."""
    box = require("qiskit.circuit", "circuits").BoxOp
    number = dict(zip(circuit.qubits, qubits, strict=True))
    yield float(circuit.global_phase)
    for instruction in circuit.data:
        own = tuple(number[qubit] for qubit in instruction.qubits)
        if instruction.is_control_flow() and isinstance(instruction.operation, box):
            yield from _unboxed(instruction.operation.body, own)
        else:
            yield instruction, own


def _warn_of_measurements(name: str, qubits: list[int]) -> None:
    warn(
        f"{name} measures the qubits {qubits!s:.60} with no barrier before that. A transpiler "
        "deletes the diagonal gates before such a measurement, and what is left is another drive. "
        "If it was transpiled, do that again without the measurements, or with a barrier before "
        "them.",
        UserWarning,
    )


def gates_of(name: str, circuit: Any) -> tuple[list[Gate], float]:
    """The gates of ``circuit`` and its global phase, without what does not change the state."""
    if circuit.parameters:
        unbound = ", ".join(parameter.name for parameter in circuit.parameters[:5])
        raise ValueError(
            f"{name} has unbound parameters, such as {unbound}; give them values with "
            "assign_parameters()."
        )
    kinds = require("qiskit.circuit", "circuits")
    gates, phase = [], 0.0
    measured: set[int] = set()
    behind_barrier: set[int] = set()
    for item in _unboxed(circuit, tuple(range(circuit.num_qubits))):
        if isinstance(item, float):
            phase += item
            continue
        instruction, qubits = item
        # A user's own gate may have any name, such as "delay", so only its class tells what it is.
        operation = None if instruction.is_standard_gate() else instruction.operation
        if isinstance(operation, kinds.Measure):
            measured.update(qubits)
        elif isinstance(operation, kinds.Barrier):
            behind_barrier.update(set(qubits) - measured)
        elif not isinstance(operation, kinds.Delay):
            what = f"{name} has {instruction.name!r} on the qubits {list(qubits)}"
            matrix = _matrix(what, instruction)
            if measured.intersection(qubits):
                raise ValueError(f"{what} after a 'measure' there; measure only at the end.")
            behind_barrier.difference_update(qubits)
            if qubits:  # Qiskit makes the first qubit of a gate the least significant bit
                gates.append(Gate(instruction.name, qubits[::-1], matrix))
            else:
                phase += np.angle(matrix.item())
    if exposed := sorted(measured - behind_barrier):
        _warn_of_measurements(name, exposed)
    return gates, phase


def _are_equal(first: Gate, second: Gate) -> bool:
    return first.qubits == second.qubits and abs(first.matrix - second.matrix).max() < NEGLIGIBLE


def first_period(name: str, gates: list[Gate], repeats: int) -> list[Gate]:
    """The gates of the first of ``repeats`` equal periods, which may be listed interleaved."""
    if repeats == 1:
        return gates
    remedy = (
        "Check repeats. A transpiler merges gates of successive periods, so put a barrier "
        "between them, or transpile one period before you repeat it."
    )
    places: dict[int, list[int]] = {}
    for place, gate in enumerate(gates):
        for qubit in gate.qubits:
            places.setdefault(qubit, []).append(place)
    kept: set[int] = set()
    for qubit, own in sorted(places.items()):
        length, rest = divmod(len(own), repeats)
        if rest:
            raise ValueError(
                f"repeats is {repeats}, but {name} has {len(own)} gates on qubit {qubit}, which "
                f"is no multiple of that. {remedy}"
            )
        for k in range(length, len(own)):
            gate, first = gates[own[k]], gates[own[k % length]]
            if not _are_equal(gate, first):
                raise ValueError(
                    f"repeats is {repeats}, but on qubit {qubit} of {name} the {gate.name!r} of "
                    f"period {k // length + 1} differs from the {first.name!r} of period 1. "
                    f"{remedy}"
                )
        kept.update(own[:length])
    return [gates[place] for place in sorted(kept)]
