"""Cases in which all the orders of a scheme agree, and are wrong."""

import warnings

import jax
import numpy as np
import pytest
from oracles import close, free_magnetization

import jaxflow as jf
from benchmarks import search

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The initial state is not half")]


def warns(words):
    return pytest.warns(jf.ApproximationWarning, match=words)


def free_fermions(shape, pairs, hopping, potentials, spins, time):
    """The model, and its exact <Z> from the motion of one particle."""
    n = potentials.shape[-1]
    terms = [("n", range(n), potentials), ("+-", pairs, hopping), ("+-", pairs[:, ::-1], hopping)]
    h = potentials[:, None] * np.eye(n)
    h[:, *pairs.T] = h[:, *pairs.T[::-1]] = hopping
    energies, V = np.linalg.eigh(h)
    moved = np.abs(V * np.exp(-1j * time * energies)[:, None] @ V.mT) ** 2
    return jf.FermionModel(shape, terms), moved @ spins


def assert_covered(estimate, exact):
    """In every sample and in the mean, the error is not missed, and what is wrong is marked."""
    curve = estimate.average()
    for values, error, resolved, truth in (
        (estimate.values, estimate.scheme_error, estimate.resolved, exact),
        (curve.mean, curve.scheme_error, curve.resolved, exact.mean(0)),
    ):
        true = np.abs(values - truth)
        assert np.all(true <= np.maximum(3 * error, 0.01)) and not np.any(resolved & (true > 0.05))


@pytest.mark.parametrize(("hop", "options"), [(3, {}), (2, {"tolerance": 0.01, "widest": 10})])
def test_hops_that_skip_sites(hop, options):
    spins = np.resize([1, 1, 1, -1, -1, -1], 24)
    potentials = np.random.default_rng(0).uniform(-2, 2, (8, 24))
    model, z = free_fermions(24, jf.bonds(24, neighbour=hop), -0.5, potentials, spins, 3.0)
    with warnings.catch_warnings(record=True, action="always") as said:
        found = jf.evolve(model, spins, 3.0, "imbalance", jf.Windows(6), **options)["imbalance"]
    assert_covered(found, z @ spins / 24)
    if options:  # the windows have grown
        assert np.abs(found.values - z @ spins / 24).max() < 0.01
    else:
        assert "scheme=Clusters(6), which follows the terms" in str(said[0].message)
        close(jf.imbalance(model, 3.0, scheme="clusters:6", state=spins), z @ spins / 24, 1e-3)


def test_bonds_that_skip_sites_without_any_hopping():
    terms = [("x", range(9), 0.4), ("zz", jf.bonds(9, neighbour=3), -np.pi / 8)]
    drive = jf.Drive([(jf.SpinModel(9, [term]), 1.0) for term in terms])
    z = jf.evolve(drive, np.ones(9), 4, "magnetization", jf.Windows(6))["magnetization"]
    true = np.abs(z.values - jf.magnetization(drive, np.ones(9), 4, scheme="exact"))
    assert true.max() > 0.02 and np.all(true <= 3 * z.scheme_error)


def test_a_bond_that_just_fits_does_not_excuse_one_that_is_dropped():
    pairs = [*jf.bonds(10).tolist(), [0, 3], [5, 9]]
    terms = [("x", range(10), 0.4), ("zz", pairs, -np.pi / 4)]
    drive = jf.Drive([(jf.SpinModel(10, [term]), 1.0) for term in terms])
    with warns(r"sites \[5, 9\] fits in no window.*Clusters\(4\)"):
        z = jf.evolve(drive, np.ones(10), 2, "magnetization", jf.Windows(4))["magnetization"]
    assert abs(z.values[9] - 0.735) <= z.scheme_error[9] and not z.resolved[9]
    close(jf.magnetization(drive, np.ones(10), 2, scheme="clusters:4")[9], 0.735, 1e-3)


@pytest.mark.parametrize("options", [{}, {"tolerance": 0.01, "widest": 8}])
def test_the_far_side_of_a_domain_wall(options):
    chains, wall = jf.random_heisenberg(0, 24, 0.5, 20, anisotropy=0), np.repeat([1, -1], 12)
    exact = np.array([free_magnetization(chains[k], wall, [30.0])[0] for k in range(20)])
    wanted = {"z": "magnetization", "one": ("z", [19]), "s": ("entanglement", 20)}
    run = jf.evolve(chains, wall, 30.0, wanted, jf.Windows(6 if options else 8), **options)
    assert_covered(run["z"], exact)
    assert_covered(run["one"], exact[:, 19:20])
    assert not run["s"].resolved.any()


def test_the_far_side_of_a_wall_with_interactions():
    chains, wall = jf.random_heisenberg(0, 12, 0.5, 8, anisotropy=0.5), np.repeat([1, -1], 6)
    z = jf.evolve(chains, wall, 30.0, "magnetization", jf.Windows(4))["magnetization"]
    assert_covered(z, jf.magnetization(chains, wall, 30.0, scheme="exact"))


def test_a_wall_that_is_further_away_than_a_patch_reaches():
    chain, wall = jf.random_heisenberg(0, 300, 0.0, anisotropy=0), np.repeat([1, -1], 150)
    z = jf.evolve(chain, wall, [20.0, 400.0], {"z": ("z", [280])}, jf.Windows(4))["z"]
    true = np.abs(z.values - free_magnetization(chain, wall, [20.0, 400.0])[:, 280:281])
    assert true[1] > 0.5 and np.all(true <= 3 * z.scheme_error)
    assert z.resolved[:, 0].tolist() == [True, False]


def test_the_far_side_of_a_wall_that_moves_without_hopping():
    ising = jf.SpinModel(14, [("zz", jf.bonds(14), -1.0), ("x", range(14), 0.1)])
    wall = np.repeat([1, -1], 7)
    z = jf.evolve(ising, wall, [0.3, 30.0], "magnetization", jf.Windows(3))["magnetization"]
    true = np.abs(z.values - jf.magnetization(ising, wall, [0.3, 30.0], scheme="exact"))
    assert true[1, 1] > 0.1 and not np.any(z.resolved & (true > 0.05)) and z.resolved[0].all()


@pytest.mark.parametrize("time", [2e4, np.inf])
def test_a_potential_with_a_period(time):
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (40, 1))
    chains = jf.XXZChain(2 * np.cos(2 * np.pi * 3 * np.arange(40) / 7 + phases), 0.5, 0.0)
    neel, late = (-1) ** np.arange(40), [time] if time < np.inf else np.geomspace(1e9, 1e10, 20)
    exact = np.mean([free_magnetization(chains[k], neel, late) @ neel / 40 for k in range(40)])
    curve = jf.imbalance(chains, time, scheme=jf.Windows(8), average=True)
    assert 0.1 < abs(curve.mean - exact) < 1.5 * curve.scheme_error and not curve.resolved


def test_a_lattice_that_is_given_without_its_shape():
    pairs, spins = jf.bonds((8, 4)), np.resize([1, 1, 1, 1, -1, -1, -1, -1], 32)
    hopping = np.where(pairs[:, 1] - pairs[:, 0] == 1, 0.05, 0.5)
    potentials = np.random.default_rng(0).uniform(-2, 2, (8, 32))
    model, exact = free_fermions(32, pairs, hopping, potentials, spins, 3.0)
    with warns(r"Clusters\(\d\), which follows the terms"):
        z = jf.evolve(model, spins, 3.0, "magnetization", jf.Windows(8))["magnetization"]
    assert_covered(z, exact)


def test_equal_samples_do_not_average_their_error_away():
    case = search.draw(57)
    assert case.description.startswith("interacting, (5, 2)") and "no potential" in case.description
    assert not search.judge(case)["means"].missed


@pytest.mark.parametrize("kind", ["chain", "flux", "drive"])
def test_for_free_fermions_the_witness_is_the_true_error(kind):
    """So its sum is the exact answer, for every observable that has a free form."""
    pairs, rng = jf.bonds(6), np.random.default_rng(0)
    t = 0.5 * np.exp(1j * rng.uniform(-1, 1, 5) * (kind != "chain"))
    hops = [("+-", pairs, t), ("+-", pairs[:, ::-1], t.conj())] if kind != "chain" else []
    model = jf.FermionModel(6, [("n", range(6), rng.uniform(-1, 1, 6)), *hops])
    model = jf.XXZChain(rng.uniform(-1, 1, 6), 0.5, 0.0) if kind == "chain" else model
    if kind == "drive":
        model = jf.Drive([(model, 0.7), (jf.FermionModel(6, [("n", [1, 2], 1.0)]), 0.4)])
    wanted = {"z": "magnetization", "c": ("correlation", [[1, 2], [2, 4]]), "a": "autocorrelation"}
    wanted |= {"o": ("otoc", [2, 3])}
    spins, times = [1, -1, -1, 1, 1, -1], [1, 4]
    summed, exact = (jf.evolve(model, spins, times, wanted, x) for x in ("windows:3", "exact"))
    for name in wanted:
        close(summed[name]._orders[-1], exact[name].values, 1e-9)
    traced = jax.jit(lambda x: jf.evolve(x, spins, times, "magnetization", "windows:3"))(model)
    close(traced["magnetization"].scheme_error, summed["z"].scheme_error, 1e-9)


@pytest.mark.parametrize("case", ["hubbard", "ladder"])
def test_where_the_levels_converge_fast_so_does_the_estimate(case):
    if case == "hubbard":
        models, spins, time = jf.random_hubbard(0, 6, 16.0, 8), [1, 1, -1, -1] * 3, 1.0
    else:
        models, time = jf.random_heisenberg_lattice(0, (6, 2), 12.0, 8), 3.0
        spins = models.basis.lattice.checkerboard()
    found = jf.evolve(models, spins, time, "imbalance", jf.Windows((4, 2)))["imbalance"]
    exact = jf.imbalance(models, time, scheme="exact", state=spins)
    assert_covered(found, exact)
    curve = found.average()
    assert curve.scheme_error < max(20 * abs(curve.mean - exact.mean()), 0.01)


def test_the_judge_of_paired_fermions_is_exact_and_is_not_the_witness():
    pairs, spins, times = jf.bonds(6), np.array([1, -1, -1, 1, 1, -1]), np.array([1.0, 7.0])
    terms = [("++", pairs, 0.25), ("--", pairs[:, ::-1], 0.25)]
    model = jf.FermionModel(6, [*jf.random_fermions(0, 6, 1.0, 2).terms[:1], *terms])
    model = jf.FermionModel(6, [*model.terms, ("+-", pairs, 0.5), ("+-", pairs[:, ::-1], 0.5)])
    judge = search.by_bogoliubov(model, spins, times)
    close(judge, jf.magnetization(model, spins, times, scheme="exact"), 1e-10)
    witness = jf.evolve(model, spins, times, "magnetization", "windows:3")["magnetization"]
    assert np.abs(witness._orders[-1] - judge).max() > 0.05


def test_a_share_of_the_search():
    found = [search.judge(search.draw(seed)) for seed in range(12)]
    for what in "values", "means":
        total = search.joined([marks[what] for marks in found])
        assert total.resolved > 100 and total.missed < 0.01 * total.resolved and total.worst < 0.1


@pytest.mark.parametrize("seed", [279, 406])
def test_a_sum_that_has_run_away_raises_no_limit_of_the_error(seed):
    """Late on, these imbalances reach -90, beside which an error of 1 must not count as small."""
    assert search.judge(search.draw(seed, pairing=0))["values"].worst < 0.1


@pytest.mark.parametrize("seed", [119, 588])
def test_a_few_poor_samples_give_no_resolved_mean(seed):
    assert search.judge(search.draw(seed, pairing=0))["means"].worst < 0.1
