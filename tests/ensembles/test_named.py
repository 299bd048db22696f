"""The named models, against matrices that are written without their terms."""

import itertools

import jax
import numpy as np
import pytest
from oracles import LETTERS, MINUS, Z, close, dense_flow, operator, own_flips

import jaxflow as jf

KEY, W = 5, 6.0
LADDER = [(0, 2), (1, 3), (2, 4), (3, 5), (0, 1), (2, 3), (4, 5)]


def chain(n):
    return [(i, i + 1) for i in range(n - 1)]


def fields(n):
    return 2 * np.asarray(jf.random_heisenberg(KEY, n, W).h)


def strengths(count, width):
    return 2 * np.asarray(jf.random_chain(KEY, count + 1, W, bond_disorder=width).J)


def spins(n, couplings, weights=(1, 1, 1)):
    S = {a: [operator(n, {i: LETTERS[a] / 2}) for i in range(n)] for a in "xyz"}
    H = sum(w * S["z"][i] for i, w in enumerate(fields(n)))
    for (i, j), J in couplings:
        H = H + J * sum(
            weight * S[a][i] @ S[a][j] for a, weight in zip("xyz", weights, strict=True)
        )
    return H


def fermions(onsite, hops, repulsions):
    n = len(onsite)
    c = [operator(n, dict.fromkeys(range(i), -Z) | {i: MINUS}) for i in range(n)]
    hop = sum(t * c[j].T @ c[i] for (i, j), t in hops)
    H = sum(w * x.T @ x for w, x in zip(onsite, c, strict=True)) + hop + hop.conj().T
    return H + sum(V * c[i].T @ c[i] @ c[j].T @ c[j] for (i, j), V in repulsions)


def ising():
    sites = sum(operator(4, {i: w * Z + 0.3 * LETTERS["x"]}) for i, w in enumerate(fields(4)))
    return sites + sum(b * operator(4, {i: Z, i + 1: Z}) for i, b in enumerate(strengths(3, 0.2)))


def each(pairs, value):
    return [(pair, value) for pair in pairs]


def hubbard(onsite):
    return fermions(onsite, each(LADDER[:4], -1), each(LADDER[4:], 4))


RUNGS = [((2 * x, 2 * x + 1), -0.5 * np.exp(0.7j * x)) for x in range(3)]
ALL_PAIRS = list(itertools.combinations(range(5), 2))
CASES = {
    "ising": (lambda: jf.random_ising(KEY, 4, W), ising),
    "xyz": (
        lambda: jf.random_xyz(KEY, 4, W, None, 0.7, xy_anisotropy=0.4),
        lambda: spins(4, each(chain(4), 1), (1.4, 0.6, 0.7)),
    ),
    "second": (
        lambda: jf.random_second_neighbours(KEY, 4, W, periodic=True),
        lambda: spins(4, each([*chain(4), (3, 0)], 1) + each([(0, 2), (1, 3)], 0.5)),
    ),
    "power": (
        lambda: jf.random_power_law(KEY, 5, W),
        lambda: spins(5, [((i, j), (j - i) ** -3) for i, j in ALL_PAIRS]),
    ),
    "ladder": (
        lambda: jf.random_heisenberg_lattice(KEY, (3, 2), W, bond_disorder=0.3),
        lambda: spins(6, zip(LADDER, strengths(7, 0.3), strict=True)),
    ),
    "flux": (
        lambda: jf.random_fermions(KEY, (3, 2), W, flux=0.7),
        lambda: fermions(fields(6), each(LADDER[:4], -0.5) + RUNGS, each(LADDER, 1)),
    ),
    "hubbard": (lambda: jf.random_hubbard(KEY, 3, W), lambda: hubbard(fields(6))),
}
FUNCTIONS = [
    jf.random_ising,
    jf.random_xyz,
    jf.random_second_neighbours,
    jf.random_power_law,
    jf.random_heisenberg_lattice,
    jf.random_fermions,
    jf.random_hubbard,
]


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=() if x in ("ising", "flux") else pytest.mark.slow) for x in CASES],
)
def test_the_matrix_is_the_sum_of_kronecker_products(name):
    model, H = (make() for make in CASES[name])
    close(model.to_matrix(), H, 1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_exact_is_lapack_and_closed_is_the_projected_commutator(name):
    model, H = (make() for make in CASES[name])
    close(jf.flow(model, scheme=jf.Exact()).spectrum, np.linalg.eigvalsh(H), 1e-11)
    paused = jf.flow(model, l_max=0.05, off_tol=0, rtol=1e-10)
    close(paused.hamiltonian.to_matrix(), dense_flow(H, "wegner", 0.05, own_flips(model)), 1e-7)


@pytest.mark.slow
def test_a_symmetry_stalls_wegner_and_the_flow_says_so():
    clean = jf.random_ising(KEY, 4, 0.0, periodic=True, bond_disorder=0.0)
    with pytest.warns(jf.ConvergenceWarning, match="STALLED.*symmetry"):
        jf.flow(clean)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxflow.ConvergenceWarning")
def test_the_spin_blind_hubbard_chain_is_right_or_stalled():
    blind = jf.random_hubbard(KEY, 2, W, spin_blind=True)
    H = fermions(np.repeat(fields(4)[::2], 2), each(LADDER[:2], -1), each(LADDER[4:6], 4))
    close(jf.flow(blind, "toda", jf.Exact()).spectrum, np.linalg.eigvalsh(H), 1e-9)
    wegner = jf.flow(blind, scheme=jf.Exact())
    if wegner.status != jf.Status.STALLED:  # round-off decides
        close(wegner.spectrum, np.linalg.eigvalsh(H), 1e-9)


@pytest.mark.parametrize("draw", FUNCTIONS)
def test_realizations_and_arrays_of_parameters(draw):
    scan = draw(KEY, 3, np.array([[2.0], [W]]), 5, np.array([[0.2], [0.6]]), bond_disorder=0.1)
    one = draw(KEY, 3, W, range(3, 4), 0.6, bond_disorder=0.1)
    assert scan.batch_shape == (2, 5)
    for ours, theirs in zip(scan[1, 3].terms, one[0].terms, strict=True):
        close(ours.coefficients, theirs.coefficients, 0)


@pytest.mark.parametrize("draw", FUNCTIONS)
def test_conservation_is_known_when_everything_is_traced(draw):
    def build(key, x):
        return draw(key, 3, x, 2, x, True, tilt=x, bond_disorder=x)

    traced = jax.eval_shape(build, KEY, 0.5)
    assert traced.basis.conserving == (draw not in (jf.random_ising, jf.random_xyz))
    assert traced.basis == build(KEY, 0.5).basis


def test_potentials_on_a_lattice():
    def w(shape, disorder=W, **options):
        model = jf.random_heisenberg_lattice(KEY, shape, disorder, **options)
        return 2 * np.reshape(model.terms[0].coefficients, shape)

    line = 2 * jf.random_chain(KEY, 4, W, fields="quasiperiodic", tilt=0.3).h
    close(w(4, fields="quasiperiodic", tilt=0.3), line, 0)
    close(w((4, 3), fields="quasiperiodic", tilt=0.3)[:, 0], line, 1e-13)
    wave = w((4, 3), fields="quasiperiodic")
    close(wave[:, 0] + wave[:, 2], 2 * np.cos(2 * np.pi * np.sqrt(2)) * wave[:, 1], 1e-13)
    close(w((3, 2), 0.0, tilt=2.0), [[-2, -2], [0, 0], [2, 2]], 0)


@pytest.mark.parametrize("periodic", [False, (True, False), (False, True), True])
def test_every_plaquette_holds_the_flux(periodic):
    flux, grid = 2 * np.pi / 12, np.arange(12).reshape(4, 3)
    hop = np.zeros((12, 12), complex)
    for _, pairs, t in jf.random_fermions(0, (4, 3), 1.0, periodic=periodic, flux=flux).terms[2:]:
        hop[*pairs.T] = t
    loop = [np.roll(grid, (-x, -y), (0, 1)) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))]
    product = np.prod([hop[b, a] for a, b in itertools.pairwise(loop)], 0)
    assert np.count_nonzero(product) == np.prod(np.add((3, 2), periodic))
    close(np.angle(product[product != 0]), flux, 1e-13)


def test_a_flux_shifts_the_momenta_of_a_ring():
    H = jf.random_fermions(0, 4, 0.0, periodic=True, flux=0.7).to_matrix(1)
    close(np.linalg.eigvalsh(H), np.sort(-np.cos((2 * np.pi * np.arange(4) + 0.7) / 4)), 1e-14)
    assert jf.random_fermions(0, 4, 0.0).dtype == float


def test_bonds():
    assert list(map(tuple, jf.bonds((3, 2)))) == LADDER
    assert jf.bonds(3, True).tolist() == [[0, 1], [1, 2], [2, 0]]
    assert jf.bonds((2, 2), neighbour=2).tolist() == [[0, 3], [1, 2]]
    assert jf.bonds(3, True, neighbour=2).shape == (0, 2)
    counts = [len(jf.bonds((4, 4), True, neighbour=k)) for k in range(1, 7)]
    assert counts == [32, 32, 16, 32, 8, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jf.random_ising(0, 4, -1.0), "disorder is a width"),
        (lambda: jf.random_ising(0, 4, 1.0, 3, np.ones(2)), r"transverse has shape \(2,\)"),
        (lambda: jf.random_power_law(0, 4, 1.0, exponent=np.nan), "exponent must be finite"),
        (lambda: jf.random_power_law(0, 10**6, 1.0), "all pairs"),
        (lambda: jf.random_xyz(0, (4, 0), 1.0), "shape"),
        (lambda: jf.random_fermions(0, 4, 1.0, flux=0.3), "flux is 0.3.*open chain"),
        (lambda: jf.random_fermions(0, (3, 3), 1.0, None, 1, True, flux=0.3), "2 pi / 9"),
        (lambda: jf.random_hubbard(0, (4, 2), 1.0), "n_sites"),
        (lambda: jf.random_hubbard(0, 4, 1.0, spin_blind="no"), "spin_blind"),
        (lambda: jf.bonds(4, neighbour=0), "neighbour"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_quasiperiodic_fields_take_a_wave_number():
    golden = jf.random_chain(0, 9, 2.0, 3, fields="quasiperiodic")
    same = jf.random_chain(0, 9, 2.0, 3, fields="quasiperiodic", wave_number=(5**0.5 - 1) / 2)
    close(same.h, golden.h, 1e-13)
    h = np.asarray(jf.random_chain(0, 9, 2.0, 3, fields="quasiperiodic", wave_number=0.3).h)
    close(h[:, 2:] + h[:, :-2], 2 * np.cos(0.6 * np.pi) * h[:, 1:-1], 1e-13)
    close(h[:, 0], golden.h[:, 0], 1e-13)
    square = jf.random_ising(0, (3, 3), 2.0, fields="quasiperiodic", wave_number=(0.5, 0))
    w = np.reshape(square.terms[0].coefficients, (3, 3))
    close(w, w[0, 0] * np.array([[1], [-1], [1]]) * np.ones(3), 1e-13)
    with pytest.raises(ValueError, match="fields='quasiperiodic' as well"):
        jf.random_chain(0, 9, 2.0, wave_number=0.3)
