"""QuSpin's static lists for any model, against QuSpin itself."""

import types

import numpy as np
import pytest
from oracles import close, matrix_of_terms

import jaxflow as jf

ADJOINT = str.maketrans("+-", "-+")


def quspin_matrix(static, kind, n_sites, **options):
    basis = getattr(pytest.importorskip("quspin.basis"), kind)(n_sites, **options)
    quiet = {"check_herm": False, "check_symm": False, "check_pcon": False}
    hamiltonian = pytest.importorskip("quspin.operators").hamiltonian
    return hamiltonian(static, [], basis=basis, dtype=np.complex128, **quiet).toarray()


def dense(model):
    return matrix_of_terms(model.n_sites, model.terms, isinstance(model, jf.FermionModel))


def random_static(strings, n_sites):
    """Each string on random sites, which may repeat, together with its adjoint."""
    rng, static = np.random.default_rng(0), []
    for string in strings:
        up, bar, down = string.partition("|")
        sites = rng.integers(0, n_sites, (3, len(up + down)))
        values = rng.normal(size=(3, 2)) @ [1, 1j]
        odd = all(sum(map(part.count, "+-xy")) % 2 for part in (up, down))
        back = np.hstack([sites[:, : len(up)][:, ::-1], sites[:, len(up) :][:, ::-1]])
        adjoint = (up[::-1] + bar + down[::-1]).translate(ADJOINT)
        for letters, rows, x in (
            (string, sites, values),
            (adjoint, back, values.conj() * (-1) ** odd),
        ):
            static.append([letters, [[c, *row] for c, row in zip(x, rows.tolist(), strict=True)]])
    return static


@pytest.mark.parametrize("pauli", [0, 1, -1])
def test_spins_have_quspins_matrix(pauli):
    static = random_static(["I", "y", "+", "xy", "+-", "zIx", "-yz+"], 3)
    ours = dense(jf.from_quspin_spins(static, 3, pauli))
    close(ours, quspin_matrix(static, "spin_basis_1d", 3, pauli=pauli), 1e-13)


@pytest.mark.parametrize(
    ("kind", "strings"),
    [
        ("spinless_fermion_basis_1d", ["I", "z", "+-", "zn", "++", "+z-", "+-+-"]),
        ("spinless_fermion_basis_general", ["n", "+-", "xy", "x+", "y-", "yzy"]),
    ],
)
def test_spinless_fermions_have_quspins_spectrum_and_diagonal(kind, strings):
    static = random_static(strings, 4)
    ours, theirs = dense(jf.from_quspin_fermions(static, 4)), quspin_matrix(static, kind, 4)
    close(np.linalg.eigvalsh(ours), np.linalg.eigvalsh(theirs), 1e-12)
    close(np.diag(ours), np.diag(theirs), 1e-13)
    close(abs(ours), abs(theirs), 1e-13)


@pytest.mark.parametrize("kind", ["spinful_fermion_basis_1d", "spinful_fermion_basis_general"])
def test_spinful_fermions_have_quspins_spectrum(kind):
    static = random_static(["z|", "|n", "+-|", "|+-", "z|z", "+|-", "+|+", "+-|-+", "I|n"], 3)
    model = jf.from_quspin_fermions(static, 3, periodic=True)
    theirs = quspin_matrix(static, kind, 3)
    close(np.linalg.eigvalsh(dense(model)), np.linalg.eigvalsh(theirs), 1e-12)
    assert model.shape == (3, 2) and model.basis.lattice.closed == (True, False)


def test_both_notations_put_the_spins_of_a_site_side_by_side():
    barred = [["n|", [[1.0, 1]]], ["|n", [[2.0, 0]]], ["n|n", [[3.0, 0, 1]]]]
    counted = [["n", [[1.0, 1], [2.0, 2]]], ["nn", [[3.0, 0, 3]]]]
    expected = matrix_of_terms(4, [("n", [[2], [1]], [1, 2]), ("nn", [[0, 3]], 3)], True)
    close(dense(jf.from_quspin_fermions(barred, 2)), expected, 0)
    close(dense(jf.from_quspin_fermions(counted, 2, spinful=True)), expected, 0)
    static = random_static(["+-", "nz", "++--"], 4)
    theirs = quspin_matrix(static, "spinful_fermion_basis_general", 2, simple_symm=False)
    ours = dense(jf.from_quspin_fermions(static, 2, spinful=True))
    close(np.linalg.eigvalsh(ours), np.linalg.eigvalsh(theirs), 1e-12)


def test_like_terms_are_collected_into_a_real_conserving_model():
    static = [
        ["xx", [[0.5 + 0j, 0, 1]]],
        ["yy", [[1 + 1e-17j, 0, 1]]],
        ["xIx", [[0.5, 0, 3, 1]]],
        ["y", [[1.0, 2], [-1.0, 2]]],
        ["I", [[0.25, i] for i in range(4)]],
    ]
    model = jf.from_quspin_spins(static, (2, 2))
    listed = [(x, sites.tolist(), c.tolist()) for x, sites, c in model.terms]
    assert listed == [("xx", [[0, 1]], [1]), ("yy", [[0, 1]], [1]), ("", [[]], [1])]
    assert model.dtype == float and model.basis.conserving and model.shape == (2, 2)
    close(dense(jf.from_quspin_spins([], 2)), 0, 0)


@pytest.mark.parametrize(
    ("static", "options", "message"),
    [
        (3, {}, r"static\[0\] is 3; pass a list"),
        ([["z", [[1, 0]], np.cos, []]], {}, "depend on time"),
        ([["z", [1, 0]]], {}, "the coupling 1; pass a value"),
        ([["zz", [[1, 0]]]], {}, r"\('zz'\) has the coupling \[1, 0\]"),
        ([["n", [[1, 0]]]], {}, "unknown letter 'n'"),
        ([["z", [[1, 3]]]], {}, r"site of static\[0\].*from 0 to 2, got 3"),
        ([["z", [[np.nan, 0]]]], {}, "coefficient nan"),
        ([["z", [["1", 0]]]], {}, "coefficient '1'"),
        ([["+-", [[1, 0, 1]]]], {}, "not Hermitian"),
        ([["z", [[1, 0]]]], {"pauli": 0.5}, "pauli must be"),
    ],
)
def test_bad_lists_of_spins_are_refused(static, options, message):
    with pytest.raises(ValueError, match=message):
        jf.from_quspin_spins(static, 3, **options)


@pytest.mark.parametrize(
    ("static", "options", "message"),
    [
        ([["n|", [[1, 3]]]], {}, "from 0 to 2, got 3"),
        ([["n||", [[1, 0, 0]]]], {}, r"unknown letter '\|'"),
        ([["n|", [[1, 0]]]], {"spinful": False}, "has a bar"),
        ([["n", [[1, 0]]]], {"spinful": "yes"}, "spinful must be"),
        ([["x", [[1, 0]]]], {}, "odd number of fermions"),
    ],
)
def test_bad_lists_of_fermions_are_refused(static, options, message):
    with pytest.raises(ValueError, match=message):
        jf.from_quspin_fermions(static, 3, **options)


def test_a_bare_networkx_graph_serves_as_the_shape():
    star = pytest.importorskip("networkx").star_graph(3)
    operator = types.SimpleNamespace(num_qubits=4, to_list=lambda: [("IIZZ", 1.0)])
    for model in (
        jf.from_qiskit(operator, star),
        jf.from_quspin_spins([["zz", [[1.0, 0, 3]]]], star),
        jf.from_quspin_fermions([["n", [[1.0, 3]]]], star),
    ):
        assert model.shape == jf.Graph(star)
    with pytest.raises(ValueError, match="shape is a graph"):
        jf.from_quspin_fermions([["n|", [[1.0, 3]]]], star)
