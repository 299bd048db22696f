import numpy as np
import pytest
from oracles import close, generic_chain

import jaxflow as jf

quspin_basis = pytest.importorskip("quspin.basis")
quspin_operators = pytest.importorskip("quspin.operators")
N = 5


def quspin_matrix(static, basis):
    quiet = {"check_herm": False, "check_symm": False, "check_pcon": False}
    return quspin_operators.hamiltonian(
        static, [], basis=basis, dtype=np.complex128, **quiet
    ).toarray()


def lists(strings, periodic):
    w, hop, zz = np.random.default_rng(0).normal(size=(3, N))
    bonds = [(i, (i + 1) % N) for i in range(N - (not periodic))]
    static = [["z", [[w[i], i] for i in range(N)]], ["zz", [[zz[i], i, j] for i, j in bonds]]]
    static += [[string, [[hop[i], i, j] for i, j in bonds]] for string in strings]
    return static, (w, hop[: len(bonds)], zz[: len(bonds)])


@pytest.mark.parametrize("pauli", [0, 1, -1])
@pytest.mark.parametrize(("strings", "periodic"), [(["+-", "-+"], False), (["xx", "yy"], True)])
def test_quspin_lists_give_quspins_matrix(pauli, strings, periodic):
    static, _ = lists(strings, periodic)
    basis = quspin_basis.spin_basis_1d(N, pauli=pauli)
    ours = jf.from_quspin(static, N, pauli).to_matrix()
    ours = jf.to_quspin_order(jf.to_quspin_order(ours, basis).T, basis)
    close(ours, quspin_matrix(static, basis), 1e-13)


def test_spin_half_units_and_the_order_of_sectors():
    static, couplings = lists(["xx", "yy"], False)
    chain = jf.from_spin_half(*couplings)
    for n_up, Nup in (2, 2), (None, 2), (None, [1, 3]):
        basis = quspin_basis.spin_basis_1d(N, Nup=Nup, pauli=0)
        ours = jf.to_quspin_order(chain.to_matrix(n_up), basis, n_up).T
        close(jf.to_quspin_order(ours, basis, n_up), quspin_matrix(static, basis), 1e-13)


@pytest.mark.parametrize(
    "term",
    [
        ["x", [[1, 0]]],
        ["xx", [[1, 0, 1]]],
        ["+-", [[1, 0, 1]]],
        ["zz", [[1, 0, 2]]],
        ["z", [[1j, 0]]],
        ["I", [[1j, 0]]],
        ["xI", [[1, 0, 1]]],
    ],
)
def test_other_models_are_refused(term):
    with pytest.raises(ValueError, match="not a real XXZ chain"):
        jf.from_quspin([term], N)


@pytest.mark.parametrize("term", [["x", [[1, 0]]], ["zz", [[1, 0, 0]]]])
def test_a_refusal_names_the_general_conversion(term):
    with pytest.raises(ValueError, match="from_quspin_spins"):
        jf.from_quspin([term], N)


def test_other_bases_are_refused():
    energies = np.diag(generic_chain(0, N).to_matrix(2))
    with pytest.raises(ValueError, match="no symmetry"):
        jf.to_quspin_order(energies, quspin_basis.spin_basis_1d(N, Nup=2, pblock=1), 2)
    with pytest.raises(ValueError, match="outside n_up"):
        jf.to_quspin_order(energies, quspin_basis.spin_basis_1d(N, Nup=3), 2)


@pytest.mark.parametrize("pauli", [0, 1, -1])
def test_identities_are_read_and_the_constant_is_reported(pauli):
    static, _ = lists(["xx", "yy"], False)
    static += [["Iz", [[0.3, 0, 3]]], ["zIz", [[0.7, 1, 4, 2]]]]
    static += [["I", [[0.25, i] for i in range(N)]], ["II", [[-2.0, 0, 4]]]]
    basis = quspin_basis.spin_basis_1d(N, pauli=pauli)
    with pytest.warns(UserWarning, match=r"constant -0\.75,"):
        ours = np.asarray(jf.from_quspin(static, N, pauli).to_matrix())
    ours = jf.to_quspin_order(jf.to_quspin_order(ours.astype(">f8"), basis).T, basis)
    close(ours - 0.75 * np.eye(2**N), quspin_matrix(static, basis), 1e-13)


@pytest.mark.filterwarnings("ignore:using non-commuting symmetries")
@pytest.mark.parametrize("name", ["kx", "a", "kblock"])
def test_a_symmetry_is_refused_under_any_name(name):
    shift = (np.arange(6) + 1) % 6
    basis = quspin_basis.spin_basis_general(6, Nup=2, **{name: (shift, 0)})
    with pytest.raises(ValueError, match="no symmetry"):
        jf.to_quspin_order(np.arange(15.0), basis, 2)


def test_a_general_basis_without_symmetry_has_the_same_order():
    general, plain = quspin_basis.spin_basis_general, quspin_basis.spin_basis_1d
    values = np.arange(15.0)
    expected = jf.to_quspin_order(values, plain(6, Nup=2), 2)
    close(jf.to_quspin_order(values, general(6, Nup=2), 2), expected, 0)
    with pytest.raises(ValueError, match="must list"):
        jf.to_quspin_order(np.arange(64.0), general(6, Nup=2, make_basis=False))
