"""The basis and the matrix of a qudit model, against explicit lists and Kronecker products."""

import itertools
import pickle

import equinox as eqx
import jax
import numpy as np
import pytest
from oracles import DATA, close, hermitian, qudit_matrix

import jaxflow as jf
from jaxflow.cli import main
from jaxflow.spins.basis import Basis

SITES, BONDS = [[i] for i in range(4)], [[0, 1], [2, 1], [2, 3]]
FIELDS = np.array([3.1, -7.4, 0.6, 9.9])
DENSE = hermitian(0, 3, complex, batch=(4,))
HOPPING = [("+-", BONDS, 0.3 + 0.1j), ("-+", BONDS, 0.3 - 0.1j)]
CASES = {
    "bosons": (
        [("n", SITES, FIELDS), ("++--", [[2] * 4], 0.7), ("nn", [[0, 3]], 0.2), *HOPPING],
        jf.boson_operators(4),
        [3, 2, 4, 3],
        0,
    ),
    "spin 1": (
        [("z", SITES, FIELDS), ("xx", BONDS, 0.5), ("yy", BONDS, 0.5), ("", [[]], 2.0)],
        jf.spin_operators(1),
        [3] * 4,
        0,
    ),
    "parity": ([("z", SITES, FIELDS), ("xx", BONDS, 0.5)], jf.spin_operators(1.5), [2, 3, 4, 2], 2),
    "each site its own": (
        [("n", SITES, FIELDS), ("AA", BONDS, 0.05), ("AnA", [[1, 3, 1]], 0.02)],
        jf.boson_operators(3) | {"A": DENSE},
        [3, 3, 2, 3],
        1,
    ),
}


def model_of(case):
    terms, operators, states, _ = CASES[case]
    return jf.QuditModel(4, terms, operators, states=states)


@pytest.mark.parametrize("seed", range(8))
def test_configurations_are_counted_listed_and_ranked_in_kron_order(seed):
    rng = np.random.default_rng(seed)
    states = tuple(rng.integers(2, 6, rng.integers(1, 6)).tolist())
    every = np.array(list(itertools.product(*map(range, states))))
    sums = every.sum(1)
    bases = [(Basis(len(states), None, states), sums >= 0)]
    bases += [(Basis(len(states), None, states, parity), sums % 2 == parity) for parity in (0, 1)]
    bases += [(Basis(len(states), n, states), sums == n) for n in range(sums.max() + 1)]
    for basis, kept in bases:
        assert basis.size == kept.sum()
        np.testing.assert_array_equal(basis.digits().T, every[kept])
        np.testing.assert_array_equal(basis.labels, np.flatnonzero(kept))
        np.testing.assert_array_equal(basis.position(every[kept]), np.arange(basis.size))


def test_a_sector_of_a_whole_chip_needs_no_integer_for_its_labels():
    basis = Basis(127, 2, (3,) * 127)
    assert basis.size == 8128
    np.testing.assert_array_equal(basis.position(basis.digits().T), np.arange(8128))


@pytest.mark.parametrize("spin", [0.5, 1, 2.5])
def test_spin_operators_have_their_algebra(spin):
    x, y, z, plus, _ = jf.spin_operators(spin).values()
    close(x @ y - y @ x, 1j * z, 1e-14)
    close(x @ x + y @ y + z @ z, spin * (spin + 1) * np.eye(len(z)), 1e-14)
    close(plus, x + 1j * y, 1e-14)
    assert z[0, 0] == spin


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_matrix_and_its_levels_are_those_of_kronecker_products(case):
    model, H = model_of(case), qudit_matrix(*CASES[case][:3])
    assert model.basis.modulus == CASES[case][3]
    close(model.to_matrix(), H, 1e-13)
    close(jf.exact_spectrum(model), np.linalg.eigvalsh(H), 1e-12)
    result = jf.flow(model, scheme=jf.Exact())
    close(result.spectrum, np.linalg.eigvalsh(H), 1e-11)
    assert jf.spectrum_error(result) < 1e-11
    label = [1, 0, 1, 1]
    vector, energy, *_ = jf.eigenstates(result, label)
    close(H @ vector, result.energy(label) * vector, 1e-6)
    close(energy, result.energy(label), 1e-10)
    again = jf.QuditModel(model.shape, model.terms, model.operators, states=model.states)
    assert eqx.tree_equal(again, pickle.loads(pickle.dumps(model)))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [jf.Windows(3), jf.Clusters(3)], ids=str)
def test_clusters_that_hold_each_part_give_every_level(scheme):
    """The ring's closing bond turns the sites of a window round, and the constant fits in none."""
    pairs = [[4, 0], [0, 1], [2, 3]]
    terms = [("n", [[i] for i in range(5)], [*FIELDS, -3.3]), ("nn", pairs, 0.4), ("", [[]], 1.5)]
    terms += [("+-", pairs, 0.3 + 0.1j), ("-+", pairs, 0.3 - 0.1j)]
    ring = jf.QuditModel(5, terms, jf.boson_operators(3), True, [3, 2, 3, 2, 2])
    result, exact = jf.flow(ring, scheme=scheme), jf.flow(ring, scheme=jf.Exact())
    close(result.energies, exact.energies, 1e-11)
    close(result.i2_diag, exact.i2_diag, 1e-9)


@pytest.mark.slow
def test_a_diagonal_term_that_fits_in_no_window_is_kept():
    terms = [("n", SITES, FIELDS), ("nnn", [[0, 3, 3]], 0.2)]
    result = jf.flow(jf.QuditModel(4, terms, jf.boson_operators(3)), scheme=jf.Windows(2))
    close(result.energies, qudit_matrix(terms, jf.boson_operators(3), [3] * 4).diagonal(), 1e-12)


@pytest.mark.slow
def test_pauli_matrices_give_the_numbers_of_the_spin_model():
    spins = jf.random_heisenberg_lattice(0, 6, 6.0)
    half = jf.spin_operators(0.5)
    qudits = jf.QuditModel(6, spins.terms, half | {x: 2 * half[x] for x in "xyz"})
    close(qudits.to_matrix(), spins.to_matrix(), 1e-14)
    close(*(jf.flow(x, scheme=jf.Windows(3)).energies for x in (qudits, spins)), 1e-11)
    wanted, state = ["magnetization", "imbalance", "entanglement"], np.array([0, 1, 0, 1, 1, 0])
    ours = jf.evolve(qudits, state, [2.0], wanted, jf.Windows(3))
    theirs = jf.evolve(spins, 1 - 2 * state, [2.0], wanted, jf.Windows(3))
    for name in wanted:
        close(ours[name].values, theirs[name].values, 1e-12)


@pytest.mark.slow
def test_a_sum_that_is_not_hermitian_under_jit_never_converges():
    def status(back):
        terms = [("n", SITES, FIELDS), ("+-", BONDS, 0.3), ("-+", BONDS, back)]
        return jf.flow(jf.QuditModel(4, terms, jf.boson_operators(2)), scheme="exact").status

    assert jax.jit(status)(0.3) == jf.Status.CONVERGED
    assert jax.jit(status)(0.4) == jf.Status.NONFINITE


@pytest.mark.slow
def test_an_empty_batch_gives_empty_shifts():
    chips = jf.transmon_array(np.zeros((0, 4)), -0.3, BONDS, 0.01)
    assert jf.energy_shifts(chips, BONDS, jf.Clusters(3)).values.shape == (0, 3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["qudits", "qudit_windows"])
def test_the_command_shows_a_saved_flow(name, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    assert main(["show", str(DATA / f"format_6/{name}.h5"), "--plot", str(tmp_path / "a.png")]) == 0
    assert "qudits, states from 2 to 3" in capsys.readouterr().out


BOSONS = jf.boson_operators(3)
REFUSALS = {
    "unknown letter 'x'": lambda: jf.QuditModel(2, [("x", [0], 1.0)], BOSONS),
    r"terms\[1\].* not matched": lambda: jf.QuditModel(2, [("n", [0], 1), ("+", [0], 1)], BOSONS),
    "by one letter": lambda: jf.QuditModel(2, [("n", [0], 1.0)], {"nn": np.eye(2)}),
    "the sides": lambda: jf.QuditModel(2, [("n", [0], 1.0)], BOSONS | {"a": np.eye(2)}),
    r"\(2, d, d\)": lambda: jf.QuditModel(2, [("n", [0], 1.0)], {"n": np.ones((3, 2, 2))}),
    "from 2 to 3": lambda: jf.QuditModel(2, [("n", [0], 1.0)], BOSONS, states=[2, 4]),
    "spin must be": lambda: jf.spin_operators(0.7),
    "each bond once": lambda: jf.transmon_array([5, 5.1], -0.3, [(0, 1), (1, 0)], 0.01),
    "to itself": lambda: jf.transmon_array([5, 5.1], -0.3, [(1, 1)], 0.01),
    "sorts its edges": lambda: jf.transmon_array([5, 5.1], -0.3, jf.Graph([(0, 1)]), 0.01),
    "couplings has shape": lambda: jf.transmon_array([5, 5.1], -0.3, [(0, 1)], [0.01, 0.02]),
    "does not conserve": lambda: model_of("parity").to_matrix(n_up=1),
    "site 1 is 2": lambda: jf.evolve(model_of("bosons"), [0, 2, 0, 0], 1.0, "magnetization"),
    "one known matrix": lambda: jf.evolve(
        model_of("each site its own"), [0] * 4, 1.0, {"a": ("A", [0])}
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()


def flowed(model):
    return jf.flow(model, scheme="exact")


FOR_SPINS = {
    "Closed": jf.flow,
    "Span": lambda x: jf.flow(x, scheme=jf.Windows(2, jf.Span(2))),
    "Truncated": lambda x: jf.flow(x, scheme=jf.Truncated(2, 2)),
    "Drive": lambda x: jf.Drive([(x, 1.0)]),
    "ProductState": lambda x: jf.evolve(x, jf.ProductState(0.3), 1.0, "magnetization"),
    "otoc": lambda x: jf.evolve(x, None, 1.0, "otoc"),
    "rhs": jf.rhs,
    "rotate_spins": jf.rotate_spins,
    "RunningHamiltonian": jf.RunningHamiltonian.from_chain,
    "non_closed_term": jf.non_closed_term,
    "to_fermions": jf.to_fermions,
    "coupling": lambda x: flowed(x).coupling((0, 1)),
    "couplings": lambda x: jf.couplings(jf.flow(x, scheme="windows:2")),
    "coupling_decay": lambda x: jf.coupling_decay(flowed(x)),
    "flip": lambda x: flowed(x).flip(0, 1),
    "lbits": lambda x: jf.lbits(flowed(x)),
    "flow_operator": lambda x: jf.flow_operator(flowed(x), "z", 0),
    "sweep": lambda x: jf.sweep("grid", 3, 8.0, 1, model=lambda *_: x, progress=False),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FOR_SPINS)
def test_what_is_for_spins_refuses_a_qudit_model_by_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="QuditModel"):
        FOR_SPINS[name](jf.random_bose_hubbard(0, 3, 8.0))
