"""Parts of a system that are weak but resonant, against their closed forms or explicit matrices."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from oracles import Z, close, kronecker, operator

import jaxflow as jf

slow = pytest.mark.slow
NEEL = [1, -1, 1, -1]
WEAK_PAIR = 0.6 / np.hypot(0.6, 1.0)
"""|<Z>| in an eigenstate of two spins with the fields 1 and 1.3 and the flip 0.5. It is 0.51450."""
SCHEMES = ["closed", "span:3", "truncated:2,2", "exact", "windows:3", "clusters:3"]


def two_pairs(strong, dtype=float):
    h, J = np.array([3 * strong, -strong, 1, 1.3], dtype), np.array([strong, 0, 0.5], dtype)
    return jf.XXZChain(h, J, 0)


def magnetization(result, spins=NEEL):
    return jf.in_eigenstates(result, spins, "magnetization")["magnetization"]


@slow
def test_the_weakest_of_six_dipoles_mix():
    places = np.array([0, 1, 30, 33, 400, 1000.0])
    pairs = np.array(list(itertools.combinations(range(6), 2)))
    flips = np.diff(places[pairs])[:, 0] ** -3.0
    fields = "z", np.arange(6)[:, None], [0.3, -0.2, 0.02, -0.01, 3e-9, -2e-9]
    dipoles = jf.SpinModel(6, [fields, ("+-", pairs, flips), ("-+", pairs, flips)])
    z = magnetization(jf.flow(dipoles, scheme=jf.Exact()), [1, -1] * 3)
    close(z.values[4], 0.73376, 1e-5)
    assert z.resolved.all()


@pytest.mark.parametrize(
    "scheme", [pytest.param(name, marks=() if name == "exact" else slow) for name in SCHEMES]
)
def test_a_pair_mixes_beside_one_that_is_far_stronger(scheme):
    z = magnetization(jf.flow(two_pairs(1e8), scheme=scheme))
    close(z.values[2], WEAK_PAIR, 1e-5)
    assert z.resolved.all() or z.scheme.has_clusters  # those are compared with single sites


@slow
@pytest.mark.parametrize("solver", ["capped", "unitary", "exponential"])
def test_every_dense_solver_finishes_the_weak_pair(solver):
    result = jf.flow(two_pairs(1e8), scheme="exact", n_up=2, solver=solver)
    close(magnetization(result).values[2], WEAK_PAIR, 1e-5)


@slow
@pytest.mark.parametrize("scheme", ["exact", "closed"])
def test_in_float32_the_error_covers_the_weak_pair(scheme):
    z = magnetization(jf.flow(two_pairs(1e4, np.float32), scheme=scheme))
    assert abs(z.values[2] - WEAK_PAIR) <= z.scheme_error[2]
    if scheme == "exact":
        close(z.values[2], WEAK_PAIR, 5e-3)


def test_a_pair_below_round_off_is_not_resolved():
    with pytest.warns(jf.ApproximationWarning, match="round-off decides"):
        z = magnetization(jf.flow(two_pairs(1e15), scheme="exact"))
    assert not z.resolved[2]


def test_a_stop_of_the_users_is_kept_and_goes_into_the_error():
    with pytest.warns(jf.ApproximationWarning, match="leave out l_max and off_tol"):
        result = jf.flow(two_pairs(1e8), scheme="exact", off_tol=1e-6)
        z = magnetization(result)
    assert result.converged and result.steps < jf.flow(two_pairs(1e8), scheme="exact").steps
    assert 0.1 < abs(z.values[2] - WEAK_PAIR) <= z.scheme_error[2]
    assert jf.estimate_error(result, lambda r: r.coupling((2,))) > 0.1


MATRIX_METHODS = {
    "flow_matrix": jf.flow_matrix,
    "toda": lambda A: jf.flow_matrix(A, "toda"),
    "jacobi": jf.jacobi,
    "largest": lambda A: jf.jacobi(A, "largest"),
    "qr": jf.qr_iteration,
}


@slow
@pytest.mark.parametrize("method", MATRIX_METHODS)
def test_the_matrix_methods_find_the_states_of_a_weak_block(method):
    block = np.array([[0.7, 0.5], [0.5, -0.2]])
    A = scipy.linalg.block_diag(block + 2 * np.eye(2), 1e-11 * block)
    result = MATRIX_METHODS[method](A)
    weak = np.abs(result.unitary)[np.argsort(result.energies)[:2], 2:]
    assert result.converged
    close(weak, np.abs(np.linalg.eigh(block)[1].T), 1e-3)


@slow
@pytest.mark.parametrize("rows", [2, 3])
def test_a_band_matrix_has_the_levels_of_its_weak_end(rows):
    bands = np.zeros((rows, 4))
    bands[:2] = [[3, 2, 0.7e-9, -0.2e-9], [0.5, 0, 0.5e-9, 0]]
    levels = np.linalg.eigvalsh([[0.7, 0.5], [0.5, -0.2]])
    close(1e9 * jf.flow_band(bands).spectrum[:2], levels, 1e-3)


def test_spin_rotations_turn_the_weak_pair():
    result = jf.rotate_spins(two_pairs(1e9))
    assert result.converged
    close(result.coupling((2,)), 1.15 - np.hypot(0.6, 1.0) / 4, 1e-6)


@slow
def test_the_slope_by_a_vanishing_flip_is_that_of_first_order():
    """<X_1 X_2> = 2 J / d, and the flip of the two spins costs d = 9."""

    def xx(J):
        result = jf.flow(jf.XXZChain([1.1, -1.8, 3.2, -0.4], J, 0.25), scheme=jf.Span(3))
        state = jf.eigenstates(result, NEEL).vectors
        flip = np.array([[0, 1], [1, 0]])
        return state @ operator(4, {1: flip, 2: flip}) @ state

    close(jax.grad(xx)(jnp.full(3, 1e-9))[1], 2 / 9, 1e-5)


@slow
@pytest.mark.parametrize("solver", [None, "unitary"])
def test_a_magnet_tunnels_however_slowly(solver):
    """The two lowest levels are split by 1e-12, and each has <Z> = 0 by its symmetry."""

    def late(field):
        bonds = [[i, i + 1] for i in range(7)]
        magnet = jf.SpinModel(8, [("x", np.arange(8)[:, None], field), ("zz", bonds, -1.0)])
        options = {} if solver is None else {"solver": solver, "generator": "toda"}
        return jf.evolve(magnet, [1] * 8, np.inf, "magnetization", "exact", **options)

    z = late(0.03)["magnetization"]
    close(z.values, 0, 0.01)
    assert np.all(np.abs(z.values) <= 3 * z.scheme_error)
    with pytest.warns(jf.ApproximationWarning, match="round-off decides"):
        assert not late(0.003)["magnetization"].resolved.any()


@pytest.mark.parametrize(
    ("offset", "dtype", "tolerance"),
    [(1e9, float, 1e-5), pytest.param(3e3, np.float32, 5e-3, marks=slow)],
)
def test_a_uniform_field_changes_no_slope(offset, dtype, tolerance):
    fields, angles = 0.3 * np.array([1.3, -2.1, 0.4, 3.3]), np.array([0.3, 2.8] * 2)

    def ours(J):
        chain = jf.XXZChain((fields + offset).astype(dtype), J, 0.25)
        return jf.magnetization(chain, jf.ProductState(angles), 5.0, scheme="exact")[0]

    def explicit(J):
        sites = np.stack([np.cos(angles / 2), np.sin(angles / 2)], 1)
        start = np.einsum("a,b,c,d->abcd", *sites).ravel()
        state = scipy.linalg.expm(-5j * kronecker(jf.XXZChain(fields, J, 0.25))) @ start
        return (state.conj() @ operator(4, {0: Z}) @ state).real

    slope = (explicit(0.5 + 1e-6) - explicit(0.5 - 1e-6)) / 2e-6
    close(slope, 0.789, 5e-4)
    close(jax.grad(ours)(dtype(0.5)), slope, tolerance)


@slow
@pytest.mark.parametrize("gap", [0.0, 1e-14, 1e-11, 1e-8])
def test_the_slope_at_a_finite_time_holds_for_any_gap(gap):
    """A weak flip J turns two spins by J t, so <Y_0 X_1> grows as 2 J sin(gap t) / gap."""
    t = 1 / max(gap, 1e-12)

    def current(J):
        chain = jf.XXZChain([gap / 2, 0, 1.0], jnp.array([J, 0]), 0)
        return jf.expectation(chain, ("yx", [[0, 1]]), [1, -1, 1], t, scheme="exact")[0]

    close(abs(jax.grad(current)(0.0)) / t, 2 * np.sinc(gap * t / np.pi), 1e-3)


@slow
def test_a_tight_tolerance_gives_the_tunnelling_gaps_of_a_band_matrix():
    wells, flips = np.abs(np.arange(-10.0, 11)), np.ones(20)
    result = jf.flow_band([wells, np.append(flips, 0)], rtol=1e-13)
    assert result.converged
    close(result.spectrum, scipy.linalg.eigvalsh_tridiagonal(wells, flips), 1e-10)
