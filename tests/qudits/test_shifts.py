"""Energy shifts, against explicit matrices and the exact ZZ of a real chip."""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import DATA, close, mixed_difference, qudit_matrix, shifts_of_matrix
from paths import PATHS, on_path

import jaxflow as jf

pytestmark = pytest.mark.slow
F, A = np.array([5.02, 5.13, 4.87, 5.21]), np.array([-0.31, -0.33, -0.29, -0.35])
STAR, J = [(1, 0), (1, 2), (3, 1)], np.array([0.004, 0.003, 0.005])
ROWS = [(2,), (1, 1), (0, 1), (3, 1), (0, 2), (0, 1, 2), (1, 1, 0)]


def explicit(f=F, states=4, rotating_wave=True):
    operators = jf.boson_operators(states)
    operators["x"] = operators["+"] + operators["-"]
    sites = [[i] for i in range(4)]
    terms = [("n", sites, f - A / 2), ("nn", [[i, i] for i in range(4)], A / 2)]
    terms += [(x, STAR, J) for x in (["+-", "-+"] if rotating_wave else ["xx"])]
    return shifts_of_matrix(qudit_matrix(terms, operators, [states] * 4), [states] * 4, ROWS)


@pytest.mark.parametrize("rotating_wave", [True, False])
def test_every_kind_of_shift_is_that_of_the_explicit_matrix(rotating_wave):
    found = jf.energy_shifts(jf.transmon_array(F, A, STAR, J, 4, rotating_wave), ROWS, jf.Exact())
    close(found.values, explicit(rotating_wave=rotating_wave), 1e-12)
    assert found.resolved.all()


def test_the_error_covers_the_states_that_are_cut_off():
    with pytest.warns(jf.ApproximationWarning, match="more states"):
        found = jf.energy_shifts(jf.transmon_array(F, A, STAR, J, states=3), ROWS, jf.Exact())
    close(found.values, explicit(states=3), 1e-12)
    assert np.all(abs(found.values - explicit(states=5)) <= found.scheme_error + 1e-12)
    assert found.resolved[:5].all() and not found.resolved[-1]


def test_the_zz_of_a_real_chip():
    data = json.loads((DATA / "washington.json").read_text())
    names = "frequencies", "anharmonicities", "edges", "couplings"
    chip, exact = jf.transmon_array(*map(data.get, names)), data["ZZ of the edges, in Hz"]
    zz = jf.energy_shifts(chip, data["edges"])
    missed = abs(1e9 * zz.values - np.array(exact))
    assert zz.scheme == jf.Clusters(4) and zz.resolved.all()
    assert missed.max() < 1 and np.median(missed) < 0.01
    assert np.all(missed <= 1e9 * zz.scheme_error + 0.002)  # the reference has that error
    dressed = jf.energy_shifts(chip, range(127), jf.Clusters(4))
    close(dressed.values, data["dressed frequencies"], 1e-9)


def fluxonium(flux, kept=5):
    """Its lowest levels and its charge matrix, from 60 states of its oscillator."""
    b = jf.boson_operators(60)["-"]
    length = (8 * 1.0 / 0.9) ** 0.25
    phase, charge = length * (b + b.T) / 2**0.5, 1j * (b.T - b) / (length * 2**0.5)
    angles, basis = np.linalg.eigh(phase)
    cosine = basis * np.cos(angles - flux) @ basis.T
    levels, U = np.linalg.eigh(np.sqrt(8 * 0.9) * b.T @ b - 4.0 * cosine)
    return np.diag(levels[:kept] - levels[0]), (U.T @ charge @ U)[:kept, :kept]


def test_a_fluxonium_beside_a_resonator_and_the_slope_by_its_charge_matrix():
    (levels, charge), resonator = fluxonium(2.6), jf.boson_operators(5)
    terms, rows = [("H", [[0], [1]], 1.0), ("qq", [[0, 1]], 0.06)], [(0,), (1,), (0, 1), (0, 0)]

    def operators(scale):
        position = resonator["+"] + resonator["-"]
        H = np.stack([levels, 7.3 * resonator["n"]])
        return {"H": H, "q": jnp.stack([scale * charge, position])}

    def ours(scale):
        return jf.energy_shifts(
            jf.QuditModel(2, terms, operators(scale), states=[5, 4]), rows
        ).values

    def exact(scale):
        return shifts_of_matrix(qudit_matrix(terms, operators(scale), [5, 4]), [5, 4], rows)

    close(ours(1.0), exact(1.0), 1e-12)
    close(jax.jacrev(ours)(1.0), (exact(1.001) - exact(0.999)) / 0.002, 1e-8)


@pytest.mark.parametrize("path", PATHS)
def test_gradients_under_jit_and_vmap_are_those_of_the_explicit_matrix(path):
    def shifts(f, scheme):
        return jf.energy_shifts(jf.transmon_array(f, A, STAR, J, 4), ROWS[2:4], scheme).values

    steps = 1e-5 * np.eye(4)
    exact = np.array([explicit(F + x) - explicit(F - x) for x in steps]).T[2:4] / 2e-5
    with on_path(path):
        slopes = jax.jit(jax.vmap(jax.jacrev(lambda f: shifts(f, "exact"))))(np.stack([F, F]))
        by_clusters = jax.jit(jax.jacfwd(lambda f: shifts(f, "clusters:3")))(F)
    close(slopes[1], exact, 1e-8)
    changes = [shifts(F + x, "clusters:3") - shifts(F - x, "clusters:3") for x in steps]
    close(by_clusters, np.transpose(changes) / 2e-5, 1e-8)


def test_sites_with_different_numbers_of_states_share_a_family_of_clusters():
    chip = jf.transmon_array(F, A, STAR, J, states=[2, 3, 2, 3])
    rows = [(1, 1), (3, 3), (0, 1), (1, 3), (2,)]
    exact = shifts_of_matrix(chip.to_matrix(), chip.states, rows)
    found = jf.energy_shifts(chip, rows, jf.Clusters(3))
    assert np.all(abs(found.values - exact) <= found.scheme_error)
    close(found.values, exact, 1e-7)


def test_the_shifts_of_spins_start_from_all_spins_up():
    chain = jf.random_heisenberg(0, 5, 12.0)
    energy = jf.flow(chain, scheme=jf.Exact()).energy
    exact = mixed_difference(lambda label: energy(1 - 2 * np.array(label)), (1, 2), 5)
    close(jf.energy_shifts(chain, [(1, 2)]).values[0], exact, 1e-10)
    found = jf.energy_shifts(chain, [(1, 2)], jf.Windows(4))
    assert abs(found.values[0] - exact) <= found.scheme_error[0] < 0.05


@pytest.mark.parametrize(
    ("frequencies", "resolved"),
    [
        ([5.0, 5.3, 5.12, 4.0], [False, True, True]),  # 11 with 02
        ([5.0, 5.0, 5.12, 4.0], [False, False, True]),  # equal neighbours, which stall a flow
        ([5.0, 5.1, 5.0, 5.1], [False, False, False]),  # a pattern on paper
    ],
)
def test_a_collision_is_marked_even_by_exact_and_spoils_no_other_row(frequencies, resolved):
    chip = jf.transmon_array(frequencies, -0.3, jf.bonds(4), [0.002, 0.002, 1e-5])
    with pytest.warns(jf.ApproximationWarning, match="collision.*effective model"):
        zz = jf.energy_shifts(chip, jf.bonds(4), jf.Exact())
    assert zz.resolved.tolist()[:2] == resolved[:2] and np.isfinite(zz.values).all()
    assert np.isinf(zz.scheme_error[0])
    assert not zz.apply(lambda x: abs(x).max(-1)).resolved


def test_a_resonance_beyond_the_clusters_is_not_resolved():
    f = np.array([5.12, 5.0, 5.19, 4.9, 5.0])
    for _ in range(3):  # move the last site until it is in resonance with site 1
        dressed = np.linalg.eigvalsh(
            jf.transmon_array(f[:4], -0.3, jf.bonds(4), 0.004).to_matrix(1)
        )
        f[4] = dressed[1] - 0.004**2 / (f[4] - f[3])
    chip = jf.transmon_array(f, -0.3, jf.bonds(5), 0.004)
    assert not jf.energy_shifts(chip, [(0, 1)], jf.Exact()).resolved[0]
    assert not jf.energy_shifts(chip, [(0, 1)], jf.Clusters(3)).resolved[0]


def test_a_row_that_fits_in_no_cluster_is_not_resolved():
    chip = jf.transmon_array(F, A, jf.bonds(4), J)
    with pytest.warns(jf.ApproximationWarning, match="fit in no cluster"):
        found = jf.energy_shifts(chip, [(0, 3), (0, 1)], jf.Clusters(3))
    assert found.resolved.tolist() == [False, True]


def test_the_round_off_of_float32_never_passes_as_resolved():
    chip = jf.transmon_array(F.astype(np.float32), -0.3, jf.bonds(4), 0.002)
    found = jf.energy_shifts(chip, [(0, 3)], jf.Exact())
    assert found.values.dtype == np.float32 and not found.resolved[0]


@pytest.mark.parametrize("scheme", ["auto", "clusters:4"])
def test_no_resolved_shift_of_1000_random_chips_is_off_by_five_percent(scheme):
    rng, tree = np.random.default_rng(7), [(0, 1), (1, 2), (2, 3), (1, 4), (4, 5), (3, 6), (3, 7)]
    f, couplings = rng.normal(5, 0.1, (1000, 8)), rng.uniform(0.002, 0.004, (1000, 7))
    chips, levels = jf.transmon_array(f, -0.3, tree, couplings), {}
    for n in range(3):
        energies, vectors = np.linalg.eigh(chips.to_matrix(n))
        labelled = np.take_along_axis(energies, abs(vectors).argmax(-1), -1)
        labels = (x for x in itertools.product(range(3), repeat=8) if sum(x) == n)
        levels |= dict(zip(labels, labelled.T, strict=True))
    rows = [*tree, *((i,) for i in range(8)), *((i, i) for i in range(8))]
    exact = np.stack([mixed_difference(levels.get, row, 8) for row in rows], -1)
    found = jf.energy_shifts(chips, rows, scheme)
    resolved = np.asarray(found.resolved)
    assert np.all((abs(found.values - exact) <= 0.05 * abs(exact))[resolved])
    assert resolved[:, :7].mean() > 0.8 and np.isinf(found.scheme_error).sum() > 100


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        ([], "pass rows"),
        ([(0, 4)], "from 0 to 3"),
        ([(1, 1, 1)], "has 3 states"),
        ([0.5], "integer"),
    ],
)
def test_bad_rows_are_refused(sites, message):
    with pytest.raises(ValueError, match=message):
        jf.energy_shifts(jf.transmon_array(F, A, STAR, J), sites)
