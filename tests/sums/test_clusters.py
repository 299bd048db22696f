"""``Clusters`` against windows, against itself with other numbers of sites, and against exact."""

import jax
import numpy as np
import pytest
import scipy.linalg
from oracles import all_spins, close, generic_chain, matrix_of_terms, reference

import jaxflow as jf

slow = pytest.mark.slow
TIMES, NEEL = np.array([0, 0.7, 5.0]), (-1) ** np.arange(6)
TREE = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 5), (5, 6), (6, 7), (0, 8), (8, 9), (9, 10), (9, 11)]
LOOPS = [*((i, (i + 1) % 6) for i in range(6)), (2, 6), (6, 7), (7, 8), (8, 9), (9, 3), (0, 10)]
LOOPS += [(7, 11)]
KITE = [(0, 1), (1, 2), (2, 3), (3, 0), (3, 4), (4, 5)]


def terms_on(edges, seed, fermions=False, disorder=4.0, interaction=0.25):
    rng, edges = np.random.default_rng(seed), np.array(edges)
    sites = np.arange(edges.max() + 1)[:, None]
    hopping = 0.5 * np.exp(1j * rng.uniform(-1, 1, len(edges))) if fermions else 0.5
    return [
        ("n", sites, rng.uniform(-disorder, disorder, len(sites))),
        ("+-", edges, hopping),
        ("+-", edges[:, ::-1], np.conj(hopping)),
        ("nn", edges, 4 * interaction),
    ]


def model_on(edges, seed=0, fermions=False, **sizes):
    kind = jf.FermionModel if fermions else jf.SpinModel
    return kind(jf.Graph(edges), terms_on(edges, seed, fermions, **sizes))


@pytest.mark.parametrize("periodic", [False, pytest.param(True, marks=slow)])
def test_on_chains_and_rings_clusters_are_windows(periodic):
    chains = generic_chain(0, 6, periodic, (2,))
    wanted = {"z": "magnetization", "i": "imbalance", "s": "entanglement", "hop": ("+-", [[1, 3]])}
    windows, clusters = (
        jf.evolve(chains, NEEL, TIMES, wanted, x) for x in ("windows:3", "clusters:3")
    )
    for name in wanted:
        close(clusters[name].values, windows[name].values, 1e-12)
        close(clusters[name].scheme_error, windows[name].scheme_error, 1e-12)
    windows, clusters = (jf.flow(chains, scheme=x) for x in ("windows:4", "clusters:4"))
    close(clusters.energies, windows.energies, 1e-9)
    assert clusters.trust().distance == windows.trust().distance


@slow
@pytest.mark.parametrize("periodic", [False, True])
def test_they_also_grow_and_label_as_windows_do(periodic):
    chains, labels = generic_chain(0, 6, periodic, (2,)), all_spins(6)
    options = {"tolerance": 3e-2, "widest": 5, "with_error": True}
    grown = [
        jf.magnetization(chains, NEEL, TIMES, scheme=x, **options)
        for x in ("windows:3", "clusters:3")
    ]
    close(*grown, 1e-12)
    results = [jf.flow(chains, scheme=x, off_tol=1e-11) for x in ("windows:4", "clusters:4")]
    close(*(jf.eigenstate_expectation(x, ("z", range(6)), labels) for x in results), 1e-8)
    if not periodic:  # elsewhere two clusters are equally central
        close(*(jf.lbits(x).overlap[:, [0, 5]] for x in results), 1e-8)


@pytest.mark.parametrize("fermions", [False, pytest.param(True, marks=slow)])
def test_the_numbers_of_the_sites_do_not_matter(fermions):
    kind, new = jf.FermionModel if fermions else jf.SpinModel, np.array([4, 0, 5, 2, 1, 3])
    terms, old = terms_on(KITE, 0, fermions), np.argsort(new)
    plain = kind(6, terms)
    shuffled = kind(6, [(letters, new[sites], x) for letters, sites, x in terms])

    def measured(model, spins, number):
        wanted = {"z": ("z", number), "hop": ("+-", number[np.array(KITE)])}
        wanted |= {"s": ("entanglement", number[:2]), "c": ("correlation", number[[0, 2]])}
        return jf.evolve(model, spins, TIMES, wanted, jf.Clusters(4))

    ours, theirs = measured(plain, NEEL, np.arange(6)), measured(shuffled, NEEL[old], new)
    for name in ours:
        close(ours[name].values, theirs[name].values, 1e-12)
        close(ours[name].scheme_error, theirs[name].scheme_error, 1e-12)
    ours, theirs = (jf.flow(x, scheme=jf.Clusters(4)) for x in (plain, shuffled))
    close(ours.energy(all_spins(6)), theirs.energy(all_spins(6)[:, old]), 1e-7)


@slow
@pytest.mark.parametrize("fermions", [False, True])
def test_parts_that_no_term_joins_are_exact(fermions):
    """A triangle, a pair and an idle site, with their numbers mixed."""
    terms = terms_on([(0, 3), (3, 5), (0, 5), (1, 4)], 1, fermions)
    model = (jf.FermionModel if fermions else jf.SpinModel)(6, terms)
    H = matrix_of_terms(6, terms, fermions)
    states = np.array([scipy.linalg.expm(-1j * t * H)[:, 0b010101] for t in TIMES])
    z = jf.evolve(model, NEEL, TIMES, "magnetization", jf.Clusters(4))["magnetization"]
    close(z.values, np.abs(states) ** 2 @ all_spins(6), 1e-12)
    result = jf.flow(model, scheme=jf.Clusters(4))
    close(result.spectrum, np.linalg.eigvalsh(H), 1e-9)
    close(jf.lbits(result).weight_by_order.sum(-1), 1, 1e-9)


def test_a_product_across_a_loop_is_counted_once():
    wanted = {"zz": ("zz", [[0, 2]])}
    exact = jf.evolve(model_on(KITE), NEEL, [0, 0.05], wanted)["zz"].values
    close(
        jf.evolve(model_on(KITE), NEEL, [0, 0.05], wanted, "clusters:4")["zz"].values, exact, 1e-4
    )
    close(
        jf.evolve(model_on(KITE), NEEL, [0, 0.05], wanted, "clusters:3")["zz"].values[0], 1, 1e-12
    )


@slow
@pytest.mark.parametrize("edges", [TREE, LOOPS], ids=["tree", "loops"])
def test_larger_clusters_approach_the_exact_dynamics_and_couplings(edges):
    model = model_on(edges, disorder=12.0)
    spins = model.basis.lattice.checkerboard()
    basis = model.sector(int(np.sum(spins > 0)))
    energies, V = np.linalg.eigh(model.to_matrix(basis.n_up))
    states = np.exp(-3j * energies) * V[basis.position(spins)] @ V.T
    exact = basis.spins() @ np.abs(states) ** 2
    levels = jf.flow(model, scheme="exact")
    in_time, in_levels, in_couplings = [], [], []
    for size in 3, 5, 7:
        z = jf.magnetization(model, spins, 3.0, scheme=jf.Clusters(size))
        result = jf.flow(model, scheme=jf.Clusters(size))
        in_time.append(np.abs(z - exact).max())
        in_levels.append(np.median(np.abs(result.energies - levels.energies)))
        in_couplings.append(max(abs(result.coupling(x) - levels.coupling(x)) for x in edges))
    for errors in in_time, in_levels:
        assert errors[2] < errors[1] / 2 < errors[0] / 4 and errors[2] < errors[0] / 30
    assert in_couplings[2] < in_couplings[0] / 30


@slow
def test_free_fermions_on_127_sites():
    edges = np.array(reference("eagle")["edges"])
    (_, _, onsite), (_, _, hopping), *_ = terms = terms_on(edges, 0, True, 12.0, interaction=0)
    model = jf.FermionModel(jf.Graph(edges), terms)
    h = np.diag(onsite / 2).astype(complex)
    h[*edges.T] = hopping
    energies, modes = np.linalg.eigh(h + h.conj().T)
    spins = model.basis.lattice.checkerboard()
    exact = np.abs(modes * np.exp(-3j * energies) @ modes.conj().T) ** 2 @ spins
    # Free l-bits have no couplings, and their fields are the levels of one particle.
    errors = []
    for size in 2, 4, 6:
        z = jf.magnetization(model, spins, 3.0, scheme=jf.Clusters(size))
        result = jf.flow(model, scheme=jf.Clusters(size))
        fields = np.sort(2 * jf.couplings(result, order=1))
        errors.append([np.sqrt(np.mean((z - exact) ** 2)), np.median(np.abs(fields - energies))])
        close(jf.couplings(result), 0, 1e-6)
    assert np.all(np.array(errors[1:]) < np.array(errors[:-1]) / 10) and max(errors[-1]) < 1e-4


@slow
def test_clusters_grow_on_a_graph_until_they_are_exact():
    model = model_on(KITE)
    z = jf.evolve(model, NEEL, TIMES, "magnetization", "clusters:2", tolerance=1e-9)[
        "magnetization"
    ]
    close(z.values, jf.magnetization(model, NEEL, TIMES, scheme="exact"), 1e-12)
    assert z.scheme_error.max() < 1e-12
    with pytest.warns(jf.ApproximationWarning, match="widest clusters, of 3 sites"):
        values = jf.magnetization(model, NEEL, TIMES, scheme="clusters:2", tolerance=0, widest=3)
    close(values, jf.magnetization(model, NEEL, TIMES, scheme="clusters:3"), 1e-12)


@slow
def test_a_drive_on_a_graph():
    graph = jf.Graph(KITE)
    ising = jf.SpinModel(graph, [("z", range(6), np.linspace(-1, 1.3, 6)), ("zz", KITE, 0.6)])
    drive = jf.Drive([(jf.SpinModel(graph, [("x", range(6), 0.05)]), 1.0), (ising, 1.0)])
    exact = jf.magnetization(drive, NEEL, 10, scheme="exact"), jf.flow(drive, scheme="exact")
    errors = []
    for scheme in "clusters:3", "clusters:5":
        z, result = jf.magnetization(drive, NEEL, 10, scheme=scheme), jf.flow(drive, scheme=scheme)
        errors.append(
            [abs(z - exact[0]).max(), np.median(abs(result.energies - exact[1].energies))]
        )
    assert np.all(np.array(errors[1]) < np.array(errors[0]) / 3)


@slow
def test_gradients():
    model = model_on(KITE)

    def both(x):
        scaled = jf.SpinModel(model.basis.lattice, terms_on(KITE, 0, interaction=x))
        coupling = jf.flow(scaled, scheme=jf.Clusters(3)).coupling((0, 1))
        run = jf.evolve(scaled, NEEL, 2.0, "imbalance", jf.Clusters(3))
        return coupling + run["imbalance"].values

    value = jax.jit(jax.value_and_grad(both))
    close(value(0.25)[1], (value(0.2501)[0] - value(0.2499)[0]) / 2e-4, 1e-6)


def test_refusals():
    with pytest.raises(ValueError, match=r"lies on a Graph; use scheme=Clusters\(4\)"):
        jf.flow(model_on(KITE), scheme=jf.Windows(4))
    with pytest.raises(ValueError, match="size must be an integer of at least 2"):
        jf.Clusters(1)
    with pytest.raises(ValueError, match=r"fit in no cluster of Clusters\(3\).*Clusters\(5\)"):
        jf.expectation(model_on(KITE), ("zz", [[1, 5]]), NEEL, TIMES, scheme="clusters:3")


def test_fewer_distances_are_trusted_where_the_graph_branches():
    model = model_on(TREE)
    trusted = [jf.Clusters(k).trust(model, jf.Wegner(), model.basis).distance for k in (4, 6, 8)]
    assert trusted == [2, 2, 3]


def test_distances_are_not_trusted_where_the_shape_does_not_follow_the_terms():
    chain = np.array([0, 2, 4, 6, 7, 5, 3, 1])
    model = jf.SpinModel(8, terms_on(np.stack([chain[:-1], chain[1:]], -1), 0))
    assert jf.Clusters(6).trust(model, jf.Wegner(), model.basis).distance == 0
