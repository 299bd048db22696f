"""``from_circuit``, against Qiskit's own matrices and state vectors."""

import functools

import jax
import numpy as np
import pytest

import jaxflow as jf

pytestmark = pytest.mark.slow

TREE = [(0, 1), (1, 2), (2, 3), (0, 4), (4, 5), (5, 6), (0, 7)]
SPINS = np.array([1, -1, -1, 1, 1, 1, -1, 1])
BASES = {name: [name, "sx", "rz", "x"] for name in ("cz", "ecr", "cx")}
WEAK, CRYSTAL = 0.03, 0.98 * np.pi / 2


@pytest.fixture(scope="module")
def qiskit():
    return pytest.importorskip("qiskit")


def kicked(qiskit, kick, seed=0, bonds=(np.pi / 8, 3 * np.pi / 8)):
    """A period of the kicked Ising model on the tree, as a circuit and as a drive built by hand."""
    rng = np.random.default_rng(seed)
    h, J = rng.uniform(-np.pi / 2, np.pi / 2, 8), rng.uniform(*bonds, 7)
    circuit = qiskit.QuantumCircuit(8)
    circuit.rx(2 * kick, range(8))
    for angle, pair in zip(J, TREE, strict=True):
        circuit.rzz(2 * angle, *pair)
    for qubit, angle in enumerate(h):
        circuit.rz(2 * angle, qubit)
    steps = [("x", range(8), 2 * kick)], [("z", range(8), 2 * h), ("zz", TREE, 2 * J)]
    return circuit, jf.Drive([(jf.SpinModel(jf.Graph(TREE), terms), 0.5) for terms in steps])


def transpiled(qiskit, circuit, basis, level=2):
    return qiskit.transpile(
        circuit, basis_gates=BASES[basis], optimization_level=level, seed_transpiler=0
    )


def assert_same_unitary(qiskit, drive, circuit):
    matrix = qiskit.quantum_info.Operator(circuit).reverse_qargs().data
    np.testing.assert_allclose(drive.to_matrix(), matrix, rtol=0, atol=1e-10)


def angles(drive, letters):
    """The angles of the terms with these letters, for each step that has them."""
    found = [(term, t) for model, t in drive.steps for term in model.terms]
    return [np.asarray(term.coefficients * t) for term, t in found if term.letters == letters]


def by_clusters(drive):
    return jf.evolve(drive, SPINS, [1, 10, 101], "magnetization", jf.Clusters(5))["magnetization"]


def test_a_random_circuit_on_ten_qubits_matches_the_state_vector(qiskit):
    from qiskit.circuit.random import random_circuit

    circuit = random_circuit(10, 4, max_operands=2, seed=1)
    spins = np.array([*SPINS, -1, 1])
    state = qiskit.quantum_info.Statevector.from_label(
        "".join("01"[s < 0] for s in spins.tolist()[::-1])
    )
    expected = []
    for _ in range(3):
        state = state.evolve(circuit)
        expected.append([state.probabilities([qubit]) @ [1, -1] for qubit in range(10)])
    found = jf.magnetization(jf.from_circuit(circuit), spins, [1, 2, 3], scheme=jf.Exact())
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_random_circuits_keep_their_unitary_with_its_phase(qiskit, seed):
    from qiskit.circuit.random import random_circuit

    circuit = random_circuit(4, 6, max_operands=2, seed=seed)
    circuit.unitary(qiskit.quantum_info.random_unitary(4, seed), [3, 1])
    circuit.append(qiskit.circuit.library.GlobalPhaseGate(0.3))
    drive = jf.from_circuit(circuit)
    assert_same_unitary(qiskit, drive, circuit)
    assert drive.period == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize("kick", [WEAK, CRYSTAL, np.pi / 4, np.pi / 2])
@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("level", range(4))
def test_a_transpiled_period_is_one_kick_and_one_diagonal_step(qiskit, kick, basis, level):
    circuit, by_hand = kicked(qiskit, kick)
    drive = jf.from_circuit(transpiled(qiskit, circuit, basis, level))
    assert len(drive.steps) == 2
    np.testing.assert_allclose(drive.to_matrix(), by_hand.to_matrix(), rtol=0, atol=1e-10)


@pytest.mark.parametrize("kick", [WEAK, CRYSTAL])
def test_clusters_give_the_same_for_logical_transpiled_and_unrolled_circuits(qiskit, kick):
    circuit, by_hand = kicked(qiskit, kick)
    expected = by_clusters(by_hand)
    exact = jf.magnetization(by_hand, SPINS, [1, 10, 101], scheme=jf.Exact())
    forms = [circuit, *(transpiled(qiskit, circuit, basis) for basis in BASES)]
    drives = [jf.from_circuit(form) for form in forms]
    # The way through the graph of dependencies interleaves the periods.
    dag = qiskit.converters.circuit_to_dag(
        functools.reduce(qiskit.QuantumCircuit.compose, [forms[1]] * 100)
    )
    text = qiskit.qasm2.dumps(qiskit.converters.dag_to_circuit(dag))
    drives.append(jf.from_circuit(qiskit.QuantumCircuit.from_qasm_str(text), repeats=100))
    for drive in drives:
        found = by_clusters(drive)
        np.testing.assert_allclose(found.values, expected.values, rtol=0, atol=1e-8)
        assert np.abs(found.values - exact).max() < 5e-3
        assert np.median(found.scheme_error) < 1e-3 and np.max(found.scheme_error) < 0.05


@pytest.mark.parametrize("basis", BASES)
def test_barriers_keep_the_periods_of_a_transpiled_circuit_apart(qiskit, basis):
    circuit, by_hand = kicked(qiskit, CRYSTAL)
    circuit.barrier()
    unrolled = transpiled(qiskit, circuit.repeat(100), basis)
    found, expected = jf.from_circuit(unrolled, 100).to_matrix(), by_hand.to_matrix()
    # The global phase of the whole circuit fixes that of a period only up to a root of 1.
    phase = np.vdot(expected, found) / 2**8
    np.testing.assert_allclose(found, phase * expected, rtol=0, atol=1e-10)
    assert abs(phase**100 - 1) < 1e-8


def test_unrolled_periods_without_repeats_take_two_steps_each_and_warn(qiskit):
    unrolled = transpiled(qiskit, kicked(qiskit, WEAK)[0].repeat(100), "cz")
    with pytest.warns(UserWarning, match="200 steps.*repeats"):
        jf.from_circuit(unrolled)


def test_written_angles_are_kept_and_give_the_same_couplings(qiskit):
    circuit, by_hand = kicked(qiskit, WEAK)
    assert angles(by_hand, "zz")[0].max() > np.pi / 4
    expected = jf.flow(by_hand, scheme=jf.Clusters(3))
    for form in circuit, circuit.decompose("rzz"):
        result = jf.flow(jf.from_circuit(form), scheme=jf.Clusters(3))
        for sites in [*TREE, (0,), (3,), (0, 2)]:
            assert abs(result.coupling(sites) - expected.coupling(sites)) < 1e-8


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("level", range(4))
def test_small_angles_survive_the_transpiler(qiskit, basis, level):
    circuit, by_hand = kicked(qiskit, WEAK, bonds=(-0.7, 0.7))
    drive = jf.from_circuit(transpiled(qiskit, circuit, basis, level))
    order = sorted(range(7), key=TREE.__getitem__)
    np.testing.assert_allclose(angles(drive, "zz")[0], angles(by_hand, "zz")[0][order], atol=1e-10)


@pytest.mark.parametrize("basis", [None, "cz"])
def test_exchange_gates_conserve_the_spin_and_stay_weak(qiskit, basis):
    circuit = qiskit.QuantumCircuit(4)
    for pair in (0, 1), (2, 3), (1, 2):
        circuit.rxx(0.1, *pair), circuit.ryy(0.1, *pair), circuit.rzz(0.6, *pair)
        circuit.rz(0.4 + pair[0], pair[1])
    drive = jf.from_circuit(transpiled(qiskit, circuit, basis) if basis else circuit)
    assert_same_unitary(qiskit, drive, circuit)
    assert drive.basis.conserving
    np.testing.assert_allclose(np.concatenate(angles(drive, "zz")), 0.3)


def test_a_weak_gate_across_z_turns_no_spin_away(qiskit):
    circuit = qiskit.QuantumCircuit(4)
    circuit.rzz(0.9, [0, 2], [1, 3]), circuit.rxx(0.1, 1, 2)
    drive = jf.from_circuit(transpiled(qiskit, circuit, "cz"))
    assert_same_unitary(qiskit, drive, circuit)
    assert not angles(drive, "x") and not angles(drive, "y")


def test_a_list_is_a_batch_also_where_a_gate_vanishes(qiskit):
    circuits = [kicked(qiskit, WEAK)[0], kicked(qiskit, 0.0, bonds=(0, 0))[0]]
    circuits.append(transpiled(qiskit, kicked(qiskit, CRYSTAL, seed=1)[0], "ecr"))
    drives = jf.from_circuit(circuits)
    assert drives.batch_shape == (3,) and len(drives.steps) == 2
    for k, circuit in enumerate(circuits):
        assert_same_unitary(qiskit, drives[k], circuit)


def test_idle_qubits_keep_their_numbers_and_what_is_no_gate_is_skipped(qiskit):
    circuit = qiskit.QuantumCircuit(4)
    assert_same_unitary(qiskit, jf.from_circuit(circuit), circuit)
    circuit.h(2), circuit.cx(2, 1)
    decorated = circuit.copy()
    decorated.delay(100, 0), decorated.measure_all()
    drive = jf.from_circuit(decorated)
    assert drive.basis.lattice == jf.Graph([(1, 2)], 4)
    assert_same_unitary(qiskit, drive, circuit)


def test_files_gradients_and_tolerance_work(qiskit, tmp_path):
    circuit, by_hand = kicked(qiskit, WEAK)
    drive = jf.from_circuit(transpiled(qiskit, circuit, "cz"))
    jf.save(tmp_path / "flow.h5", jf.flow(drive, scheme=jf.Clusters(3)))
    assert_same_unitary(qiskit, jf.load(tmp_path / "flow.h5").model, circuit)

    def memory(scale, source):
        (kick, first), second = source.steps
        scaled = jf.Drive([(kick, scale * first), second])
        return jf.magnetization(scaled, SPINS, 5, scheme=jf.Clusters(3))[0]

    slope = (memory(1.0001, by_hand) - memory(0.9999, by_hand)) / 2e-4
    np.testing.assert_allclose(jax.grad(memory)(1.0, drive), slope, rtol=1e-5)
    grown = jf.magnetization(drive, SPINS, 10, scheme=jf.Clusters(3), tolerance=1e-5)
    exact = jf.magnetization(by_hand, SPINS, 10, scheme=jf.Exact())
    np.testing.assert_allclose(grown, exact, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c, _: c.ccx(0, 1, 2), r"'ccx' on the qubits \[0, 1, 2\]"),
        (lambda c, _: c.reset(1), r"'reset' on the qubits \[1\]"),
        (lambda c, _: c.initialize([0, 1], 1), "'initialize'"),
        (lambda c, _: (c.measure(0, 0), c.x(0)), "'x' .* after a 'measure'"),
        (lambda c, q: c.if_test((0, 1), q.QuantumCircuit(1), [0], []), "'if_else'"),
        (lambda c, q: c.append(q.circuit.Gate("mystery", 1, []), [0]), "'mystery'"),
        (lambda c, q: c.rx(q.circuit.Parameter("theta"), 0), "unbound .* theta"),
        (lambda c, _: c.rx(np.nan, 0), "'rx' .* finite"),
    ],
)
def test_refusals_name_the_instruction(qiskit, spoil, message):
    circuit = qiskit.QuantumCircuit(3, 1)
    spoil(circuit, qiskit)
    with pytest.raises(ValueError, match=message):
        jf.from_circuit(circuit)


def test_wrong_repeats_batches_and_types_are_refused(qiskit):
    circuit, other = kicked(qiskit, WEAK)[0], kicked(qiskit, WEAK, seed=1)[0]
    longer = circuit.copy()
    longer.cz(3, 6)
    for arguments, message in [
        ((circuit, 2), "repeats is 2, but circuit has 5 gates on qubit 0"),
        ((circuit.compose(other), 2), "qubit 0 .* 'rzz' of period 2"),
        ((circuit, 0), "repeats"),
        (([circuit, longer],), r"circuit\[1\] .* qubits \[3, 6\]"),
        (([circuit, qiskit.QuantumCircuit(3)],), r"\[3, 8\] qubits"),
        (([],), "QuantumCircuit"),
        (("period.qasm",), "read_circuit"),
    ]:
        with pytest.raises(ValueError, match=message):
            jf.from_circuit(*arguments)
