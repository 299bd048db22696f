"""A user's qubit i is site i, whatever a transpiler or a file did to it."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pytest
from oracles import close

import jaxflow as jf
from jaxflow.cli import main

pytestmark = pytest.mark.slow

BASIS = ["cz", "sx", "rz"]
QASM2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
QASM3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'


@pytest.fixture
def qiskit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pytest.importorskip("qiskit_qasm3_import")
    pytest.importorskip("qiskit.qasm3"), pytest.importorskip("qiskit.qpy")
    return pytest.importorskip("qiskit")


def line(n_qubits):
    return [pair for k in range(n_qubits - 1) for pair in ([k, k + 1], [k + 1, k])]


def transpiled(qiskit, circuit, **options):
    return qiskit.transpile(circuit, basis_gates=BASIS, seed_transpiler=0, **options)


def unitary(qiskit, circuit):
    return qiskit.quantum_info.Operator(circuit).reverse_qargs().data


def by_state_vector(qiskit, circuit, spins, periods=3):
    state = qiskit.quantum_info.Statevector.from_label("".join("01"[s < 0] for s in spins[::-1]))
    found = []
    for _ in range(periods):
        state = state.evolve(circuit)
        found.append([state.probabilities([qubit]) @ [1, -1] for qubit in range(len(spins))])
    return np.array(found)


def by_matrix(drive, spins, periods=3):
    W, z = np.asarray(drive.to_matrix()), drive.basis.spins()
    start = drive.basis.position(np.array(spins))
    powers = (np.linalg.matrix_power(W, k + 1) for k in range(periods))
    return np.array([z @ abs(power[:, start]) ** 2 for power in powers])


def read(text, **options):
    Path("period.qasm").write_text(text)
    return jf.read_circuit("period.qasm", **options)


def saved(qiskit, circuits):
    with open("period.qpy", "wb") as file:
        qiskit.qpy.dump(circuits, file)
    return "period.qpy"


@pytest.fixture
def swapping(qiskit):
    circuit = qiskit.QuantumCircuit(3)
    circuit.rx(0.2, range(3)), circuit.rzz(0.8, 1, 2), circuit.swap(0, 1)
    return circuit


@pytest.fixture
def ring(qiskit):
    circuit = qiskit.QuantumCircuit(5)
    circuit.rx(0.3, range(5))
    for k in range(5):
        circuit.rzz(0.5 + 0.1 * k, k, (k + 1) % 5)
    return circuit


def test_a_swap_that_moved_into_the_layout_still_acts(qiskit, swapping):
    drive = jf.from_circuit(transpiled(qiskit, swapping))
    z = jf.magnetization(drive, [-1, 1, 1], [1, 2, 3], scheme="exact")
    close(z[0], np.cos(0.2) * np.array([1, -1, 1]), 1e-10)
    close(z, by_state_vector(qiskit, swapping, [-1, 1, 1]), 1e-10)


@pytest.mark.parametrize("level", range(4))
def test_routing_and_spare_qubits_leave_the_logical_graph(qiskit, ring, level):
    layout = {"coupling_map": line(9), "initial_layout": [8, 0, 3, 5, 1]}
    drive = jf.from_circuit(transpiled(qiskit, ring, optimization_level=level, **layout))
    assert drive.basis.lattice == jf.from_circuit(ring).basis.lattice
    close(drive.to_matrix(), unitary(qiskit, ring), 1e-9)


def test_the_idle_qubits_of_a_backend_count_in_no_mean(qiskit, ring):
    providers = pytest.importorskip("qiskit.providers.fake_provider")
    chip = [[*pair][::way] for pair in jf.heavy_hex(6, 3).bonds for way in (1, -1)]
    backend = providers.GenericBackendV2(127, coupling_map=chip, seed=0)
    drive = jf.from_circuit(qiskit.transpile(ring, backend, seed_transpiler=0))
    spins = np.array([1, -1, 1, 1, -1])
    found, logical = (
        jf.imbalance(x, [1, 2, 3], scheme="clusters:4", state=spins)
        for x in (drive, jf.from_circuit(ring))
    )
    close(found, logical, 1e-8)
    close(found, by_state_vector(qiskit, ring, spins.tolist()) @ spins / 5, 1e-3)


def drawn(qiskit, seed):
    rng = np.random.default_rng(seed)
    circuit = qiskit.QuantumCircuit(4)
    for _ in range(5):
        pair, angles = rng.choice(4, 2, replace=False).tolist(), rng.uniform(-3, 3, 4)
        circuit.u(*angles[:3], pair[0])
        name = rng.choice(["swap", "cx", "iswap", "rzz", "rxx", "cry"])
        getattr(circuit, name)(*angles[3:][: int(name in ("rzz", "rxx", "cry"))], *pair)
    return circuit, rng.choice([-1, 1], 4).tolist()


@pytest.mark.parametrize("seed", range(3))
def test_every_form_gives_the_logical_numbers_or_names_its_lost_layout(qiskit, seed):
    circuit, spins = drawn(qiskit, seed)
    expected = by_state_vector(qiskit, circuit, spins)
    forms = [circuit] + [
        transpiled(qiskit, circuit, optimization_level=level, coupling_map=chip)
        for level, chip in itertools.product(range(4), [None, line(6)])
    ]
    for form in forms:
        close(by_matrix(jf.from_circuit(form), spins), expected, 1e-8)
        close(by_matrix(jf.read_circuit(saved(qiskit, form)), spins), expected, 1e-8)
        for version in qiskit.qasm2, qiskit.qasm3:
            text = version.dumps(form)
            if form.layout is None:
                close(by_matrix(read(text, as_written=form is not circuit), spins), expected, 1e-8)
                continue
            complaint = pytest.raises((ValueError, UserWarning), match="keeps its layout")
            with warnings.catch_warnings(action="error", category=UserWarning), complaint:
                read(text)


def test_measurements_that_show_a_layout_are_refused_unless_taken_as_written(
    qiskit, swapping, capsys
):
    swapping.measure_all()
    text = qiskit.qasm2.dumps(transpiled(qiskit, swapping))
    with pytest.raises(ValueError, match=r"measures the qubits \[1, 0, 2\]"):
        read(text)
    command = "run --circuit period.qasm --times 1 --quiet"
    assert main(command.split()) == 2 and "pass --as-written." in capsys.readouterr().err
    assert main([*command.split(), "--as-written"]) == 0


def test_periods_that_start_from_other_places_are_refused(qiskit, swapping):
    period = transpiled(qiskit, swapping)
    with pytest.raises(ValueError, match="start from different places"):
        jf.from_circuit(period.compose(period), repeats=2)


def test_repeated_periods_on_a_device_are_read(qiskit):
    circuit = qiskit.QuantumCircuit(2)
    circuit.rx(0.3, 0), circuit.rzz(0.8, 0, 1), circuit.barrier()
    unrolled = transpiled(qiskit, circuit.repeat(3), coupling_map=line(4), initial_layout=[3, 2])
    drive = jf.from_circuit(unrolled, repeats=3)
    close(by_matrix(drive, [1, -1]), by_state_vector(qiskit, circuit, [1, -1]), 1e-9)


def test_a_spare_qubit_that_is_entangled_is_refused(qiskit, ring):
    routed = transpiled(qiskit, ring, coupling_map=line(6), initial_layout=range(5))
    routed.cx(4, 5)
    with pytest.raises(ValueError, match="qubit 5 of the device"):
        jf.from_circuit(routed)


def test_several_circuits_in_a_file_are_a_batch_and_damage_is_named(qiskit, ring):
    assert jf.read_circuit(saved(qiskit, [ring, ring])).batch_shape == (2,)
    Path("period.qpy").write_bytes(Path("period.qpy").read_bytes()[:60])
    with pytest.raises(ValueError, match="cannot be read as QPY"):
        jf.read_circuit("period.qpy")


def test_a_measurement_without_a_barrier_warns(qiskit):
    circuit = qiskit.QuantumCircuit(2, 2)
    circuit.rx(0.3, range(2)), circuit.rzz(0.8, 0, 1)
    guarded = circuit.measure_all(inplace=False)
    with warnings.catch_warnings(action="error", category=UserWarning):
        drive = jf.from_circuit(transpiled(qiskit, guarded))
    close(drive.to_matrix(), unitary(qiskit, circuit), 1e-10)
    circuit.measure([0, 1], [0, 1])
    with pytest.warns(UserWarning, match="deletes the diagonal gates"):
        jf.from_circuit(transpiled(qiskit, circuit))


def test_the_arguments_of_a_gate_keep_their_order(qiskit):
    gates = (
        "gate kick(theta, phi) a { rx(theta) a; rz(phi) a; }\n"
        "gate twice(p, b) a { kick(p / 2, -b) a; p(p) a; gphase(b); kick(b, p) a; }\n"
    )
    drive = read(QASM3 + gates + "qubit[2] q;\nkick(2.985, 0.35) q[0];\ntwice(0.4, 1.1) q[1];")
    circuit = qiskit.QuantumCircuit(2, global_phase=1.1)
    circuit.rx(2.985, 0), circuit.rz(0.35, 0)
    circuit.rx(0.2, 1), circuit.rz(-1.1, 1), circuit.p(0.4, 1)
    circuit.rx(1.1, 1), circuit.rz(0.4, 1)
    close(drive.to_matrix(), unitary(qiskit, circuit), 1e-10)
    close(by_matrix(drive, [1, 1])[0, 0], -0.988, 1e-3)


@pytest.mark.parametrize(("gate", "call"), [("sx", "sx"), ("delay(t)", "delay(2)")])
@pytest.mark.parametrize("place", ["file", "include", "nested"])
def test_a_gate_means_what_the_files_define(qiskit, gate, call, place):
    definition = f"gate {gate} a {{ x a; }}\n"
    Path("inner.inc").write_text(definition)
    Path("outer.inc").write_text('include "inner.inc";\n')
    own = {"file": definition, "include": 'include "inner.inc";', "nested": 'include "outer.inc";'}
    drive = read(f"{QASM2}{own[place]}\nqreg q[2];\n{call} q[0];", as_written=True)
    close(by_matrix(drive, [1, 1])[0], [-1, 1], 1e-12)


def test_registers_may_have_the_names_of_qiskits_gates(qiskit):
    drive = read(QASM2 + "qreg p[1];\nqreg u[1];\ncreg swap[1];\nx u[0];\nrzz(0.3) p[0], u[0];")
    close(by_matrix(drive, [1, 1])[0], [1, -1], 1e-12)


def test_a_box_is_what_it_holds(qiskit):
    plain, boxed = qiskit.QuantumCircuit(3), qiskit.QuantumCircuit(3)
    plain.rx(0.3, 2), plain.cx(2, 0), plain.ry(0.5, 1)
    with boxed.box():
        boxed.rx(0.3, 2)
        with boxed.box():
            boxed.cx(2, 0)
        boxed.ry(0.5, 1)
    for drive in jf.from_circuit(boxed), read(qiskit.qasm3.dumps(boxed)):
        close(drive.to_matrix(), unitary(qiskit, plain), 1e-10)
