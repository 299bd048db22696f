"""Operators of OpenFermion, Qiskit and NetKet, against those packages' own matrices."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from oracles import close, matrix_of_terms

import jaxflow as jf

slow = pytest.mark.slow
LABELS = ["IIII", "ZIII", "IXYI", "XIIZ", "YYZX", "IIIY", "ZIII"]
WEIGHTS = np.random.default_rng(0).normal(size=len(LABELS))


def like_qiskit(*pairs):
    return SimpleNamespace(num_qubits=len(pairs[0][0]), to_list=lambda: list(pairs))


def test_each_package_has_its_own_order():
    expected = matrix_of_terms(3, [("zx", [[0, 1]], 2.0), ("", [[]], 1.0)])
    qubits = SimpleNamespace(actions="XYZ", terms={((0, "Z"), (1, "X")): 2 + 0j, (): 1})
    strings = SimpleNamespace(
        operators=["ZXI", "III"], weights=[2, 1], hilbert=SimpleNamespace(size=3)
    )
    for model in (
        jf.from_qiskit(like_qiskit(("IXZ", 2 + 0j), ("III", 1 + 0j))),
        jf.from_openfermion(qubits, 3),
        jf.from_netket(strings),
    ):
        close(matrix_of_terms(model.n_sites, model.terms), expected, 0)
        assert model.dtype == float


@pytest.mark.parametrize("convert", [jf.from_qiskit, jf.from_netket, jf.from_openfermion])
@pytest.mark.parametrize("operator", [np.eye(4), "ZZ", {"ZZ": 1.0}, None])
def test_other_objects_are_refused(convert, operator):
    with pytest.raises(ValueError, match=f"operator must be .* got {type(operator).__name__}"):
        convert(operator)


def test_a_shape_must_fit_the_operator():
    for shape in 3, (3, 2):
        with pytest.raises(ValueError, match=r"shape = .* operator acts on 4"):
            jf.from_qiskit(like_qiskit(("IIXZ", 1)), shape)
    with pytest.raises(ValueError, match="at least 2"):
        jf.from_qiskit(like_qiskit(("Z", 1)))


@slow
def test_the_sign_of_a_pauli_string_moves_into_its_coefficient():
    model = jf.from_qiskit(like_qiskit(("-IZ", 2), ("iXI", 3j), ("-iZZ", 1j)))
    terms = [("z", [[0]], -2), ("x", [[1]], -3), ("zz", [[0, 1]], 1)]
    close(matrix_of_terms(2, model.terms), matrix_of_terms(2, terms), 0)


@pytest.mark.parametrize("large", ["IIII", "IIIZ"])
def test_a_constant_or_one_pinned_site_sets_no_scale(large):
    actions = {((1, 1), (2, 0)): 5e-7j, ((2, 1), (1, 0)): -5e-7j, ((3, 1), (3, 0)): 1}
    actions[() if large == "IIII" else ((0, 1), (0, 0))] = 1e9
    fermions = SimpleNamespace(actions=(0, 1), different_indices_commute=False, terms=actions)
    close(abs(jf.from_openfermion(fermions).to_matrix()[0b1101, 0b1011]), 5e-7, 1e-20)
    with pytest.raises(ValueError, match=r"not Hermitian.*defect of 1e-06"):
        jf.from_qiskit(like_qiskit((large, 1e9), ("IZZI", 5e-7j), ("XXXI", 1)))


def test_jaxflow_imports_none_of_the_packages():
    names = "{'quspin', 'openfermion', 'qiskit', 'netket'}"
    code = f"import sys, jaxflow; sys.exit(bool({names} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@slow
def test_qiskit():
    info = pytest.importorskip("qiskit.quantum_info")
    operator = info.SparsePauliOp(LABELS, WEIGHTS) + info.SparsePauliOp(["-iXZII"], [0.5j])
    model = jf.from_qiskit(operator, (2, 2))
    close(model.to_matrix(), info.Operator(operator).reverse_qargs().data, 1e-13)
    bonds = [(x, [i, (i + 1) % 4], 1.0) for x in ("XX", "YY", "ZZ") for i in range(4)]
    ring = jf.from_qiskit(info.SparsePauliOp.from_sparse_list(bonds, 4), periodic=True)
    assert ring.dtype == float and ring.periodic and len(ring.terms) == 3
    close(jf.exact_spectrum(ring, n_up=2)[0], -8, 1e-13)
    angle = pytest.importorskip("qiskit.circuit").Parameter("angle")
    symbolic = info.SparsePauliOp(["XZ"], np.array([angle], object))
    with pytest.raises(ValueError, match="Give symbols their values"):
        jf.from_qiskit(symbolic)
    bound = jf.from_qiskit(symbolic.assign_parameters([0.5]))
    close(bound.terms[0].coefficients, [0.5], 0)


@slow
def test_openfermion_qubits():
    of = pytest.importorskip("openfermion")
    operator = of.QubitOperator()
    for label, weight in zip(LABELS, WEIGHTS, strict=True):
        operator += of.QubitOperator([(i, x) for i, x in enumerate(label) if x != "I"], weight)
    model = jf.from_openfermion(operator)
    close(model.to_matrix(), of.get_sparse_operator(operator).toarray(), 1e-13)
    assert jf.from_openfermion(operator, (3, 2)).n_sites == 6
    with pytest.raises(ValueError, match="at least that many"):
        jf.from_openfermion(operator, 3)


@slow
def test_openfermion_fermions():
    of = pytest.importorskip("openfermion")
    half = of.FermionOperator()
    for k, term in enumerate(["", "0^ 3", "2 0^", "1^ 3^", "3^ 1 0^ 2", "1 1^", "0^ 2^ 2 1"]):
        half += of.FermionOperator(term, np.exp(1j * k))
    operator = half + of.hermitian_conjugated(half)
    theirs = of.get_sparse_operator(operator).toarray()
    close(jf.from_openfermion(operator).to_matrix(), theirs[::-1, ::-1], 1e-13)

    hubbard = of.fermi_hubbard(3, 1, 1.0, 4.0, chemical_potential=0.3, magnetic_field=0.2)
    levels = np.linalg.eigvalsh(of.get_sparse_operator(hubbard).toarray())
    for written in hubbard, of.jordan_wigner(hubbard):
        model = jf.from_openfermion(written, (3, 2), periodic=True)
        assert model.dtype == float and model.basis.conserving
        close(jf.exact_spectrum(model), levels, 1e-12)
    for other in of.BosonOperator("0^ 1"), of.get_interaction_operator(hubbard):
        with pytest.raises(ValueError, match=f"got {type(other).__name__}"):
            jf.from_openfermion(other)


@slow
def test_netket():
    nk = pytest.importorskip("netket")
    spins = nk.hilbert.Spin(0.5, 4)
    for hilbert in spins, nk.hilbert.Qubit(4):
        operator = nk.operator.PauliStrings(hilbert, LABELS, WEIGHTS)
        close(jf.from_netket(operator).to_matrix(), operator.to_dense(), 1e-13)
    local = nk.operator.Heisenberg(spins, nk.graph.Chain(4), sign_rule=False)
    ring = jf.from_netket(local.to_pauli_strings(), periodic=True)
    assert ring.dtype == float and ring.basis.conserving
    close(ring.to_matrix(), local.to_dense(), 1e-13)
    ising = nk.operator.Ising(spins, nk.graph.Chain(4), h=0.7)
    converted = jf.from_netket(ising.to_local_operator().to_pauli_strings())
    close(converted.to_matrix(), ising.to_dense(), 1e-13)
    for other in local, ising:
        with pytest.raises(ValueError, match="to_pauli_strings"):
            jf.from_netket(other)


@slow
@pytest.mark.parametrize(("inverted", "sign"), [(False, 1), (True, -1)])
def test_netkets_inverted_ordering_negates_its_spins_and_warns(inverted, sign, recwarn):
    nk = pytest.importorskip("netket")
    spins = nk.hilbert.Spin(0.5, 4, inverted_ordering=inverted)
    fields = np.array([1.0, 2.0, 4.0, 8.0])
    labels = ["ZIII", "IZII", "IIZI", "IIIZ"]
    operator = nk.operator.PauliStrings(spins, labels, fields)
    model = jf.from_netket(operator)
    assert sum("inverted_ordering=True" in str(each.message) for each in recwarn) == inverted
    close(model.to_matrix(), operator.to_dense(), 0)
    close(np.diag(model.to_matrix()), sign * spins.all_states() @ fields, 0)
    sector = nk.hilbert.Spin(0.5, 4, total_sz=1, inverted_ordering=inverted)
    theirs = nk.operator.PauliStrings(sector, labels, fields).to_dense()
    close(jf.exact_spectrum(model, n_up=2 + sign), np.linalg.eigvalsh(theirs), 1e-13)


@slow
def test_netket_fermions():
    nk = pytest.importorskip("netket")
    hilbert, modes = nk.hilbert.SpinOrbitalFermions(3, s=1 / 2), nk.operator.fermion
    operator = 0.7 * modes.number(hilbert, 0, 1)
    for i, j in (0, 1), (1, 2), (2, 0):
        operator += 2.0 * modes.number(hilbert, i, 1) @ modes.number(hilbert, i, -1)
        for spin in 1, -1:
            hop = modes.create(hilbert, i, spin) @ modes.destroy(hilbert, j, spin)
            operator += hop + hop.H
    model = jf.from_netket(operator)
    assert isinstance(model, jf.FermionModel) and model.shape == (3, 2)
    assert all((i - j) % 2 == 0 for i, j in model.basis.flips)
    close(*(np.linalg.eigvalsh(H) for H in (model.to_matrix(), operator.to_dense())), 1e-12)


@slow
def test_a_sign_that_qiskit_left_in_a_string():
    info = pytest.importorskip("qiskit.quantum_info")
    operator = info.SparsePauliOp(["XI", "ZZ"], [1.0, 2.0])
    operator.paulis[1] = info.Pauli("-IZ")
    expected = matrix_of_terms(2, [("x", [[1]], 1), ("z", [[0]], -2)])
    close(jf.from_qiskit(operator).to_matrix(), expected, 0)
