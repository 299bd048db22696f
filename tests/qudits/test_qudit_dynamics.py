"""Quenches and eigenstates of qudits, against QuSpin, explicit matrices and free bosons."""

import jax
import numpy as np
import pytest
import scipy.linalg
from oracles import close, qudit_matrix
from paths import PATHS, on_path

import jaxflow as jf

pytestmark = pytest.mark.slow
N, TIMES = 5, np.array([0.7, 4.0])
FIELDS, SITES, BONDS = np.array([2.1, -3.4, 0.6, 4.9, -1.2]), np.arange(N)[:, None], jf.bonds(N)


def in_quspin(kind):
    """The model, and the same with its basis and its one-site observable in QuSpin."""
    bases, operators = (pytest.importorskip(f"quspin.{x}") for x in ("basis", "operators"))
    letter = "n" if kind == "bosons" else "z"
    terms = [(letter, SITES, FIELDS), (2 * letter, SITES.repeat(2, 1), 0.8)]
    terms += [("+-", BONDS, 0.5), ("-+", BONDS, 0.5), (2 * letter, BONDS, 0.3)]
    ours = jf.boson_operators(3) if kind == "bosons" else jf.spin_operators(1)
    basis = bases.boson_basis_1d(N, sps=3) if kind == "bosons" else bases.spin_basis_1d(N, S="1")

    def matrix(terms):
        static = [
            [x, [[c, *row] for c, row in zip(np.broadcast_to(y, len(rows)), rows, strict=True)]]
            for x, rows, y in terms
        ]
        checks = {"check_symm": False, "check_herm": False, "check_pcon": False}
        return operators.hamiltonian(static, [], basis=basis, dtype=np.float64, **checks).toarray()

    return jf.QuditModel(N, terms, ours), terms, matrix, basis, letter


@pytest.mark.parametrize("kind", ["bosons", "spin 1"])
def test_spectra_and_quenches_agree_with_quspin(kind):
    model, terms, matrix, basis, letter = in_quspin(kind)
    H, state = matrix(terms), np.array([2, 0, 1, 0, 1])
    close(jf.flow(model, scheme=jf.Exact()).spectrum, np.linalg.eigvalsh(H), 1e-10)

    # QuSpin counts the states of a spin from m = -S.
    start = basis.index("".join(map(str, state if kind == "bosons" else 2 - state)))
    states = [scipy.linalg.expm(-1j * t * H)[:, start] for t in TIMES]
    wanted = {"z": "magnetization", "hop": ("+-", [[1, 2]]), "entropy": ("entanglement", 2)}
    run = jf.evolve(model, state, TIMES, wanted, jf.Exact())
    on_sites = [matrix([(letter, [[i]], 1.0)]) for i in range(N)]
    close(run["z"].values, [[x.conj() @ z @ x for z in on_sites] for x in states], 1e-11)
    hop = matrix([("+-", [[1, 2]], 1.0)])
    close(run["hop"].values[:, 0], [x.conj() @ hop @ x for x in states], 1e-11)
    entropies = [basis.ent_entropy(x, [0, 1], density=False)["Sent_A"] for x in states]
    close(run["entropy"].values, entropies, 1e-9)


@pytest.mark.parametrize(("every", "states", "disorder"), [(2, 3, 10.0), (2, 4, 3.0), (7, 3, 10.0)])
def test_free_bosons_on_200_sites_lie_within_their_errors(every, states, disorder):
    model = jf.random_bose_hubbard(1, 200, disorder, interaction=0.0, states=states)
    start, times = 1 * (np.arange(200) % every == 0), np.array([0.3, 1.0, 3.0])
    h = np.diag(model.terms[0].coefficients) - np.eye(200, k=1) - np.eye(200, k=-1)
    exact = np.array([abs(scipy.linalg.expm(-1j * t * h)) ** 2 @ start for t in times])
    found = jf.evolve(model, start, times, "magnetization", jf.Windows(6))["magnetization"]
    missed = abs(found.values - exact)
    assert np.all(missed <= found.scheme_error + 1e-12)
    assert found.resolved[0].mean() > 0.5


def test_the_cut_off_of_bosons_counts_as_an_error_even_by_exact():
    def occupations(states, start):
        model = jf.random_bose_hubbard(0, 4, 1.0, interaction=1.0, states=states)
        return jf.evolve(model, start, [2.0], "magnetization", jf.Exact())["magnetization"]

    cut, whole = occupations(3, [1, 1, 1, 0]), occupations(4, [1, 1, 1, 0])
    assert np.all(abs(cut.values - whole.values) <= cut.scheme_error) and not cut.resolved.all()
    assert whole.scheme_error.max() < 1e-12


def test_small_clusters_show_the_cut_off_of_a_system_that_is_too_large_for_one_more_state():
    model, start = jf.random_bose_hubbard(0, 12, 3.0, interaction=0.0), np.array([1, 0] * 6)
    h = np.diag(model.terms[0].coefficients) - np.eye(12, k=1) - np.eye(12, k=-1)
    found = jf.evolve(model, start, 1.0, "magnetization", jf.Exact())["magnetization"]
    missed = abs(found.values - abs(scipy.linalg.expm(-1j * h)) ** 2 @ start)
    assert missed.max() > 1e-3 and np.all(missed <= found.scheme_error)


def test_the_position_of_a_boson_is_continued_beyond_the_cut_off():
    def mean(states):
        operators = jf.boson_operators(states)
        operators["x"] = operators["+"] + operators["-"]
        model = jf.QuditModel(2, [("n", [0, 1], [1.0, 2.0]), ("xx", [[0, 1]], 0.3)], operators)
        return jf.evolve(model, [1, 0], 1.0, {"": ("xx", [[0, 0]])})[""]

    missed = abs(mean(4).values - mean(9).values)[0]
    assert missed <= mean(4).scheme_error[0] <= 4 * missed


def test_a_cut_off_that_cannot_be_checked_is_named():
    operators = jf.boson_operators(3)
    operators["x"] = np.eye(3, k=1) + np.eye(3, k=-1)
    model = jf.QuditModel(2, [("n", [0, 1], [1.0, 2.0]), ("xx", [[0, 1]], 0.3)], operators)
    with pytest.warns(jf.ApproximationWarning, match="bosons are cut off"):
        jf.evolve(model, [1, 0], 1.0, "magnetization")


def test_the_imbalance_of_bosons_is_that_of_the_experiments():
    model, wanted = jf.random_bose_hubbard(0, 4, 3.0), ["imbalance", "magnetization"]
    run = jf.evolve(model, [1, 0, 1, 0], TIMES, wanted)
    close(
        run["imbalance"].values, run["magnetization"].values @ np.array([1, -1, 1, -1]) / 2, 1e-12
    )
    with pytest.raises(ValueError, match="no pattern"):
        jf.evolve(model, [1, 1, 1, 1], TIMES, "imbalance")


def spin_one(fields, coupling=0.2):
    terms = [("z", SITES, fields), ("zz", BONDS, 0.3), ("zz", SITES.repeat(2, 1), 0.9)]
    terms += [("+-", BONDS, coupling), ("-+", BONDS, coupling)]
    return jf.QuditModel(N, terms, jf.spin_operators(1)), terms


def test_eigenstates_of_windows_lie_within_their_errors():
    (model, terms), label = spin_one(3 * FIELDS), (1, 0, 2, 1, 1)
    operators = jf.spin_operators(1)
    vectors = np.linalg.eigh(qudit_matrix(terms, operators, [3] * N))[1]
    state = vectors[:, np.argmax(abs(vectors[np.ravel_multi_index(label, [3] * N)]))]
    exact = [state @ qudit_matrix([("xx", [x], 1)], operators, [3] * N) @ state for x in BONDS]
    for scheme, allowed in (jf.Exact(), 1e-6), (jf.Windows(4), 1e-3):
        found = jf.in_eigenstates(jf.flow(model, scheme=scheme), label, {"": ("xx", BONDS)})[""]
        assert np.all(abs(found.values - np.array(exact)) <= found.scheme_error + 1e-12)
        assert found.scheme_error.max() < allowed


@pytest.mark.parametrize("path", PATHS)
def test_the_slope_of_a_quench_is_that_of_finite_differences(path):
    def value(coupling):
        model = spin_one(FIELDS, coupling)[0]
        return jf.evolve(model, [0, 2, 0, 2, 1], 1.5, "imbalance", "windows:3")["imbalance"].values

    with on_path(path):
        slope = jax.jit(jax.grad(value))(0.2)
    close(slope, (value(0.2 + 1e-5) - value(0.2 - 1e-5)) / 2e-5, 1e-7)
