"""The numbers of effective models, against series, closed forms and exact diagonalization."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from oracles import LETTERS, Z, close, matrix_of_terms, operator, qudit_matrix

import jaxflow as jf
from benchmarks.gapped import hubbard, random_case, with_couplers

slow = pytest.mark.slow


def ising(shape, x, periodic=True):
    terms = [("z", range(np.prod(shape)), -1.0), ("xx", jf.bonds(shape, periodic=periodic), -x)]
    return jf.SpinModel(shape, terms, periodic=periodic)


def levels(model, **options):
    return np.sort(jf.exact_spectrum(model, **options))


def distance_to_nearest(found, exact):
    return np.abs(np.subtract.outer(np.asarray(found), exact)).min(-1).max()


def test_two_hubbard_sites_have_the_closed_form():
    U = 9.0
    low = jf.effective_model(*hubbard(2, [(0, 1)], U))
    J = (np.hypot(U, 4) - U) / 2
    assert isinstance(low.model, jf.SpinModel) and low.sites.tolist() == [0, 1]
    for letters in "xx", "yy", "zz":
        found = low.coefficient(letters, [[0, 1]])
        close(found.values, [J / 4], 1e-13)
        assert found.resolved.all() and found.scheme_error[0] < 1e-12
    close(low.coefficient("", [[]]).values, [-J / 4], 1e-13)
    close(low.coefficient("xy", [[0, 1]]).values, [0], 1e-13)


@slow
def test_the_square_lattice_has_the_exchanges_of_the_series():
    low = jf.effective_model(*hubbard((9, 9), jf.bonds((9, 9)), 20.0), jf.Clusters(5))
    exchange = low.coefficient("zz", [[40, 41], [40, 50], [40, 42]])
    ring = low.coefficient("zzzz", [[40, 41, 49, 50]])
    np.testing.assert_allclose(4 * exchange.values, [0.19709, 5.07e-4, 5.00e-4], 2e-3)
    close(4 * exchange.values[0], 0.19709, 1e-5)
    close(16 * ring.values, [9.40e-3], 1e-5)
    assert low.settled and exchange.resolved[0]


@slow
@pytest.mark.parametrize(
    ("U", "size", "allowed"), [(20, 2, 2.5e-2), (20, 4, 3.5e-4), (8, 4, 1.5e-2), (20, 6, 7.5e-6)]
)
def test_the_ladder_has_the_lowest_levels(U, size, allowed):
    exact = {
        20: [-1.327931099, -1.186673159, -1.063530557, -1.008480292],
        8: [-3.025922806, -2.774232313, -2.465686071, -2.421957902],
    }
    low = jf.effective_model(*hubbard((4, 2), jf.bonds((4, 2)), float(U)), jf.Clusters(size))
    close(levels(low.model, n_up=4)[:4], exact[U], allowed)


@slow
@pytest.mark.parametrize(
    ("x", "width", "allowed"), [(0.2, 4, 3.5e-4), (0.2, 8, 2.5e-7), (0.5, 6, 2e-3), (0.8, 8, 2e-2)]
)
def test_a_magnon_on_a_ring_has_its_dispersion(x, width, allowed):
    low = jf.effective_model(ising(24, x), [0, 1], up_to=1, scheme=jf.Windows(width))
    hops = low.coefficient("+-", [[21, (21 + r) % 24] for r in range(1, 10)]).values
    q = np.linspace(0, np.pi, 31)
    energy = -2 * low.coefficient("z", [3]).values + 2 * np.cos(np.outer(q, range(1, 10))) @ hops
    close(energy, 2 * np.sqrt(1 + x * x - 2 * x * np.cos(q)), allowed)


@slow
@pytest.mark.parametrize(("size", "gap"), [(4, 1.577358), (5, 1.576605), (6, 1.576454)])
def test_a_magnon_on_the_square_has_its_gap(size, gap):
    low = jf.effective_model(ising((7, 7), 0.1), [0, 1], up_to=1, scheme=jf.Clusters(size))
    field = low.coefficient("z", [0]).values[0]
    hops = low.coefficient("+-", [[0, k] for k in range(1, 49)]).values
    close(-2 * field + hops.sum(), gap, 1e-6)
    close(field + low.coefficient("", [[]]).values / 49, -1.0050480, 3e-6)


@slow
def test_qubits_keep_their_levels_without_their_couplers():
    case = with_couplers([6.0] * 6, [7.0] * 7, jf.bonds((3, 2)))
    low = jf.effective_model(*case, jf.Clusters(5))
    assert low.sites.tolist() == list(range(6)) and low.settled
    assert set(low.model.shape.bonds) == set(map(tuple, jf.bonds((3, 2)).tolist()))
    one, two = (np.linalg.eigvalsh(case.model.to_matrix(n)) for n in (1, 2))
    close(levels(low.model, n_up=5), one[:6], 2e-5)
    close(levels(low.model, n_up=4), two[6:21], 6e-5)
    # The direct rotation of the whole chip, for one excitation. The qubits are the first sites.
    energies, vectors = np.linalg.eigh(np.asarray(case.model.to_matrix(1))[::-1, ::-1])
    rotation = scipy.linalg.polar(vectors[:6, :6])[0]
    direct = (rotation * energies[:6]) @ rotation.T
    hopping = low.coefficient("+-", [[2, 3]])
    assert abs(hopping.values[0] - direct[2, 3]) < min(hopping.scheme_error[0], 2e-5)
    assert -4.7e-3 < direct[2, 3] < -4.5e-3
    close(4 * low.coefficient("zz", [[0, 1]]).values, [0.2e-3], 3e-5)


@slow
def test_a_coupler_below_its_qubits_is_not_swapped_with_them():
    low = jf.effective_model(*with_couplers([6.0, 6.05], [4.8], [(0, 1)]))
    close(-2 * low.coefficient("z", [0, 1]).values, [6.0, 6.05], 0.02)


def cheap_spins(seed):
    """Complex terms of up to three sites that conserve nothing, in strong fields."""
    rng = np.random.default_rng(seed)
    terms = [("z", [[k] for k in range(5)], rng.uniform(-6, -5, 5)), ("", [[]], 2.5)]
    for letters in "x", "xy", "zz", "yzx", "xx":
        rows = [rng.permutation(5)[: len(letters)].tolist() for _ in range(3)]
        terms.append((letters, rows, rng.uniform(-0.3, 0.3, 3)))
    return terms


@slow
@pytest.mark.parametrize("up_to", [1, 2, 5])
def test_by_exact_spins_have_the_levels_up_to_the_charge(up_to):
    terms = cheap_spins(up_to)
    low = jf.effective_model(jf.SpinModel(5, terms), [0, 1], up_to)
    exact = np.linalg.eigvalsh(matrix_of_terms(5, terms))
    found = np.concatenate([levels(low.model, n_up=5 - q) for q in range(up_to + 1)])
    close(found, exact[: len(found)], 1e-9)


@slow
def test_by_exact_fermions_with_a_flux_have_their_levels():
    """The modes of a group are not neighbours, and the second group lists them backwards."""
    groups = [[0, 3], [4, 1], [2, 5]]
    hops = np.array([[0, 1], [1, 2], [2, 0], [3, 4], [4, 5], [5, 3], [0, 4]])
    t = np.exp(1j * np.arange(7)) * np.linspace(0.5, 1, 7)
    terms = [("nn", groups, 15.0), ("+-", hops, t), ("+-", hops[:, ::-1], t.conj())]
    low = jf.effective_model(jf.FermionModel(6, terms), [1, 0, 0, 1], groups=groups)
    H = matrix_of_terms(6, [(x, np.array(y), z * np.ones(len(y))) for x, y, z in terms], True)
    half_filled = np.flatnonzero(np.bitwise_count(np.arange(64)) == 3)
    close(levels(low.model), np.linalg.eigvalsh(H[np.ix_(half_filled, half_filled)])[:8], 1e-9)


@slow
def test_by_exact_qudits_of_different_sizes_have_their_levels():
    states, charges = [4, 3, 3, 2], [(0, 0, 0, 1), (0, 1, 2, 0), (0, 0, 1, 0), (0, 0, 0, 0)]
    terms = [("n", [[0], [1], [2], [3]], [0.1, 9.0, 0.2, 0.3]), ("t", [[0], [2]], [20.0, 0.0])]
    terms += [("s", [[2]], [11.0]), ("qq", [[0, 1], [1, 2], [2, 3], [0, 2]], [0.3, 0.2, 0.3, 0.1])]
    letters = jf.boson_operators(4) | {"t": np.diag([0, 0, 0, 1.0]), "s": np.diag([0, 0, 1.0, 0])}
    letters["q"] = letters["+"] + letters["-"]
    low = jf.effective_model(jf.QuditModel(4, terms, letters, states=states), charges)
    assert isinstance(low.model, jf.QuditModel)
    assert low.model.states == (3, 2, 2) and low.sites.tolist() == [0, 2, 3]
    close(levels(low.model), np.linalg.eigvalsh(qudit_matrix(terms, letters, states))[:12], 1e-9)

    H = np.asarray(low.model.to_matrix())
    for product, row in [("qq", [0, 1]), ("n", [0]), ("+-", [2, 0]), ("++-", [0, 0, 1])]:
        P = qudit_matrix([(product, [row], [1.0])], low.model.operators, low.model.states)
        close(low.coefficient(product, [row]).values, [np.vdot(P, H) / np.vdot(P, P)], 1e-12)
    rebuilt = jf.QuditModel(3, low.model.terms, low.model.operators, states=low.model.states)
    close(rebuilt.to_matrix(), H, 1e-13)


@slow
def test_a_coefficient_is_the_trace_with_any_product():
    low = jf.effective_model(jf.SpinModel(5, cheap_spins(0)), [0, 1], 2)
    H = np.asarray(low.model.to_matrix())
    rows = {
        "xy": [3, 1],
        "+-": [4, 0],
        "n": [2],
        "z+-": [1, 0, 3],
        "xyz": [2, 2, 4],
        "-+n": [0, 1, 2],
    }
    for letters, row in rows.items():
        P = matrix_of_terms(5, [(letters, [row], [1.0])])
        close(low.coefficient(letters, [row]).values, [np.vdot(P, H) / np.vdot(P, P)], 1e-12)
    close(jf.SpinModel(5, low.model.terms).to_matrix(), H, 1e-13)


@slow
def test_a_rotated_operator_has_its_elements_between_eigenstates():
    terms = cheap_spins(3)
    wanted = {"x": [("x", [1], 1.0)], "far": [("zz", [[0, 4]], 2.0), ("", [[]], 1.0)]}
    low = jf.effective_model(jf.SpinModel(5, terms), [0, 1], 1, operators=wanted)
    exact = np.linalg.eigh(matrix_of_terms(5, terms))[1][:, :6]
    found = np.linalg.eigh(low.model.to_matrix())[1][:, :6]
    bare = {"x": operator(5, {1: LETTERS["x"]}), "far": 2 * operator(5, {0: Z, 4: Z}) + np.eye(32)}
    for name, A in bare.items():
        rotated = np.asarray(low.operators[name].to_matrix())
        close(abs(found.conj().T @ rotated @ found), abs(exact.conj().T @ A @ exact), 1e-8)


@slow
def test_the_double_occupancy_is_the_slope_of_the_levels_by_u():
    def lowest(U):
        model = hubbard(5, jf.bonds(5), U).model
        return np.linalg.eigvalsh(model.to_matrix(5))[0]

    case = hubbard(5, jf.bonds(5), 14.0)
    low = jf.effective_model(*case, jf.Windows(4), {"double": [("nn", case.groups, 1.0)]})
    ground = np.linalg.eigh(low.model.to_matrix())[1][:, 0]
    found = ground @ np.asarray(low.operators["double"].to_matrix()) @ ground
    close(found, (lowest(14.001) - lowest(13.999)) / 0.002, 1e-5)
    assert low.coefficient("zz", [[1, 2]], operator="double").resolved.all()


@slow
def test_an_operator_on_distant_sites_counts_once():
    """Two paths join the corners of a square, and a bare product does not vanish along either."""
    model, wanted = ising((3, 2), 0.05, periodic=False), {"zz": [("zz", [[0, 3]], 1.0)]}
    exact, summed = (
        jf.effective_model(model, [0, 1], 0, None, scheme, wanted).coefficient("", [[]], "zz")
        for scheme in ("exact", "clusters:4")
    )
    close(summed.values, exact.values, 1e-5)
    assert abs(summed.values - exact.values) < summed.scheme_error


@slow
@pytest.mark.parametrize("scheme", ["exact", "clusters:4", "windows:4"])
def test_separate_parts_get_no_term_between_them(scheme):
    t, fields = np.array([1.0, 0.7, 1e-3]), np.linspace(-1, 1, 10)
    low = jf.effective_model(*hubbard(5, [(0, 1), (1, 2), (3, 4)], 8.0, t, fields), scheme)
    rows = itertools.chain.from_iterable(term.sites.tolist() for term in low.model.terms)
    assert not any(min(row) < 3 <= max(row) for row in rows if row)
    alone = jf.effective_model(*hubbard(3, [(0, 1), (1, 2)], 8.0, t[:2], fields[:6]))
    pairs = [[0, 1], [1, 2], [0, 2]]
    close(low.coefficient("xx", pairs).values, alone.coefficient("xx", pairs).values, 1e-13)
    assert 1e-7 < low.coefficient("zz", [[3, 4]]).values[0] < 1.5e-7


@slow
def test_shuffling_the_sites_changes_nothing():
    rng = np.random.default_rng(0)
    bonds, t, w = jf.bonds((3, 2)), rng.uniform(0.5, 1, 7), rng.uniform(-1, 1, (6, 2))
    new = rng.permutation(6)
    first, second = (
        jf.effective_model(*hubbard(6, pairs, 10.0, t, fields.ravel()), jf.Clusters(4))
        for pairs, fields in [(bonds, w), (new[bonds], w[np.argsort(new)])]
    )
    for letters in "z", "+-", "z+-", "+-+-":
        rows = np.array(list(itertools.permutations(range(6), len(letters))))
        old, shuffled = first.coefficient(letters, rows), second.coefficient(letters, new[rows])
        close(shuffled.values, old.values, 1e-12)
        close(shuffled.scheme_error, old.scheme_error, 1e-11)


@slow
def test_the_sites_outside_a_cluster_give_it_its_gap():
    """Without a field, only the bonds to the outside tell all up from all down."""
    ring = jf.bonds(12, periodic=True)
    model = jf.SpinModel(12, [("zz", ring, -1.0), ("x", range(12), 0.2)], periodic=True)
    energy = jf.effective_model(model, [0, 1], scheme=jf.Windows(5)).coefficient("", [[]])
    q = np.pi * (2 * np.arange(12) + 1) / 12
    exact = -np.sqrt(1.04 - 0.4 * np.cos(q)).sum()
    assert abs(energy.values[0] - exact) < energy.scheme_error[0] < 1e-4


@slow
def test_weak_coupling_agrees_with_pymablock_to_the_order_taken():
    pymablock = pytest.importorskip("pymablock")

    def difference(t, order):
        case = hubbard(4, [(0, 1), (1, 2), (2, 3), (0, 3), (0, 2)], 1.0, t)
        low, basis = jf.effective_model(*case), case.model.sector(4)
        H, digits = np.asarray(case.model.to_matrix(4)), basis.digits()
        is_costly = np.any(digits[::2] == digits[1::2], 0).astype(int)
        bare = np.diag(np.diag(H))
        series = pymablock.block_diagonalize([bare, H - bare], subspace_indices=is_costly)[0]
        summed = sum(series[0, 0, k] for k in range(2, order + 1, 2))
        return np.abs(low.model.to_matrix() - summed).max()

    for order in 2, 4:
        power = np.log2(difference(0.02, order) / difference(0.01, order))
        assert power > order + 0.9


def exact_and_summed(seed):
    case = random_case(seed)[1]
    return jf.effective_model(*case, "exact"), jf.effective_model(*case, "clusters:4")


@slow
@pytest.mark.parametrize("seed", [1, 3, 4, 6, 8])
def test_the_errors_cover_the_distance_from_exact(seed):
    exact, summed = exact_and_summed(seed)
    resolved = 0
    for letters, rows, true in exact.model.terms:
        if len(letters) <= 3:
            found = summed.coefficient(letters, rows)
            assert np.all(abs(found.values - true) <= 3 * found.scheme_error)
            resolved += (len(letters) > 1) * found.resolved.sum()
    assert resolved >= 5
