"""Every scheme and observable on models other than the XXZ chain."""

import jax
import numpy as np
import pytest
import scipy.linalg
from oracles import (
    all_spins,
    close,
    commutator,
    dense_flow,
    eta,
    flux_ladder,
    generic_chain,
    ising_terms,
    matrix_of_terms,
    own_flips,
    random_terms,
    spectrum_error,
)

import jaxflow as jf

slow = pytest.mark.slow
MODELS = {
    "ising": lambda: jf.SpinModel(4, ising_terms(0, 4)),
    "flux": lambda: jf.FermionModel((2, 2), flux_ladder(0, 2)),
    "spins": lambda: jf.SpinModel(4, random_terms(0, 4)),
    "fermions": lambda: jf.FermionModel(4, random_terms(1, 4, fermions=True), periodic=True),
    "second": lambda: jf.SpinModel(
        4,
        [ising_terms(0, 4)[0], *((x, [[0, 1], [1, 2], [2, 3], [0, 2]], 0.4) for x in ("+-", "-+"))],
    ),
    "ladder": lambda: jf.FermionModel((3, 2), flux_ladder(1, 3)),
}
EACH = [pytest.param(name, marks=() if name in ("ising", "flux") else slow) for name in MODELS]


def dense(model):
    return matrix_of_terms(model.n_sites, model.terms, isinstance(model, jf.FermionModel))


def as_terms(chain):
    sites, bonds = [[i] for i in range(chain.n_sites)], chain.basis.bonds
    hopping = [(letters, bonds, chain.J / 2) for letters in ("xx", "yy")]
    terms = [("z", sites, chain.h), ("zz", bonds, chain.Jzz), *hopping]
    return jf.SpinModel(chain.n_sites, terms, periodic=chain.periodic)


@pytest.mark.parametrize("name", EACH)
def test_exact_is_lapack_and_closed_is_the_projected_commutator(name):
    model = MODELS[name]()
    H, keep = dense(model), own_flips(model)
    close(jf.flow(model, scheme=jf.Exact()).spectrum, np.linalg.eigvalsh(H), 1e-11)
    paused = jf.flow(model, l_max=0.1, off_tol=0, rtol=1e-10)
    close(paused.hamiltonian.to_matrix(), dense_flow(H, "wegner", 0.1, keep), 1e-7)
    for generator in "toda", "tangent":
        expected = keep * commutator(eta(H, generator), H)
        close(jf.rhs(model, generator).to_matrix(), expected, 1e-12)


@slow
@pytest.mark.parametrize("generator", ["toda", "white:0.1", "sign", "tangent", "powerlaw:0.5,0.2"])
def test_every_generator(generator):
    model = MODELS["flux"]()
    close(jf.flow(model, generator, "exact").spectrum, np.linalg.eigvalsh(dense(model)), 1e-10)
    closed = jf.flow(model, generator)
    close(closed.i2_diag, jf.invariant(model, 2), 1e-5)


@slow
def test_a_closed_flow_goes_on_from_its_hamiltonian():
    model = MODELS["ladder"]()
    halfway = jf.flow(model, l_max=0.05, off_tol=0).hamiltonian
    close(jf.flow(halfway, n_up=2).energies, jf.flow(model, n_up=2).energies, 1e-6)


@slow
@pytest.mark.parametrize(("name", "k"), [("ising", 2), ("spins", 2), ("ladder", 3), ("ladder", 4)])
def test_span_is_the_commutator_projected_on_its_range(name, k):
    model = MODELS[name]()
    n, H = model.n_sites, dense(model)
    places = np.array(np.unravel_index(np.arange(n), model.shape)).T
    short = [not z.any() or np.ptp(places[z], axis=0).sum() < k for z in all_spins(n) < 0]
    keep = own_flips(model) | np.array(short)[np.arange(2**n)[:, None] ^ np.arange(2**n)]
    result = jf.flow(model, scheme=jf.Span(k), l_max=0.1, off_tol=0)
    close(result.hamiltonian.to_matrix(), dense_flow(H, "wegner", 0.1, keep), 1e-6)


@pytest.mark.parametrize(
    "scheme", ["closed", *(pytest.param(s, marks=slow) for s in ("span:3", "windows:4"))]
)
@pytest.mark.parametrize("periodic", [False, pytest.param(True, marks=slow)])
def test_xxz_as_terms_is_the_xxz_chain(scheme, periodic):
    chain = generic_chain(0, 6, periodic, batch=(2,))
    ours, tuned = (jf.flow(model, scheme=scheme) for model in (as_terms(chain), chain))
    close(ours.energies, tuned.energies, 1e-9)
    assert type(ours.hamiltonian) is type(tuned.hamiltonian)


@pytest.mark.parametrize(
    ("shape", "periodic", "box"),
    [
        ((3, 2), False, (2, 2)),
        pytest.param((4, 2), True, (3, 2), marks=slow),
        pytest.param((3, 3), False, (2, 2), marks=slow),
    ],
)
def test_boxes_less_their_overlaps(shape, periodic, box):
    """Each box is diagonalized as a model of its own, with its own Jordan-Wigner order."""
    n, rng = shape[0] * shape[1], np.random.default_rng(0)
    grid, spins, onsite = np.arange(n).reshape(shape), all_spins(n), rng.uniform(-8, 8, n)
    down = zip(
        grid.ravel(), np.roll(grid, -1, 0).ravel()[: None if periodic else -shape[1]], strict=False
    )
    pairs = [*down, *zip(grid[:, :-1].ravel(), grid[:, 1:].ravel(), strict=True)]
    hopping = 0.4 * np.exp(1j * rng.uniform(0, 6, len(pairs)))

    def terms(sites):
        kept = [k for k, pair in enumerate(pairs) if set(pair) <= set(sites)]
        local = np.array([[sites.index(i) for i in pairs[k]] for k in kept], int).reshape(-1, 2)
        hops = [("+-", local, hopping[kept]), ("+-", local[:, ::-1], hopping[kept].conj())]
        return [("n", [[i] for i in range(len(sites))], onsite[sites]), *hops]

    expected = 0
    for less_a, less_b in [(0, 0), (1, 0), (0, 1), (1, 1)][: 4 if box[1] < shape[1] else 2]:
        a, b = box[0] - less_a, box[1] - less_b
        for i in range(shape[0]) if periodic else range(less_a, shape[0] - box[0] + 1):
            for j in range(less_b, shape[1] - box[1] + 1):
                sites = np.roll(grid, -i, 0)[:a, j : j + b].ravel().tolist()
                H = matrix_of_terms(a * b, terms(sites), fermions=True)
                label = (spins[:, sites] < 0) @ 2 ** np.arange(a * b)[::-1]
                levels = np.diag(dense_flow(H, "tangent", 30.0)).real
                expected += (-1) ** (less_a + less_b) * levels[label]
    model = jf.FermionModel(shape, terms(list(range(n))), periodic=periodic)
    close(jf.flow(model, "tangent", jf.Windows(box)).energies, expected, 1e-8)


@slow
def test_terms_that_fit_in_no_window():
    near = ising_terms(0, 6)
    plain = jf.flow(jf.SpinModel(6, near), scheme=jf.Windows(3))
    far = jf.SpinModel(6, [*near, ("zz", [[0, 5]], 0.7), ("", [[]], 2.0), ("xx", [[1, 4]], 0.1)])
    with pytest.warns(jf.ApproximationWarning, match=r"2 terms .* 0\.1, .*sites \[1, 4\]"):
        result = jf.flow(far, scheme=jf.Windows(3))
    close(result.energies, plain.energies + 2 + 0.7 * np.prod(all_spins(6)[:, [0, 5]], 1), 1e-12)


@slow
def test_the_ising_chain_by_windows_of_six():
    models = jf.SpinModel(10, ising_terms(0, 10, (12,)))
    result = jf.flow(models, scheme=jf.Windows(6))
    assert np.median(spectrum_error(result.energies, jf.exact_spectrum(models))) < 1e-3
    assert jf.flow(jf.SpinModel(1000, ising_terms(0, 1000)), scheme=jf.Windows(6)).converged


@slow
@pytest.mark.parametrize("name", ["ising", "flux", "spins"])
def test_rotations_reach_the_exact_spectrum(name):
    model = MODELS[name]()
    result = jf.rotate_spins(model, off_tol=1e-7)
    close(result.spectrum, np.linalg.eigvalsh(dense(model)), 1e-9)


@slow
@pytest.mark.parametrize("scheme", ["exact", "span:3"])
def test_states_of_a_complex_model(scheme):
    model, spins = MODELS["flux"](), all_spins(4)
    H, result = dense(model), jf.flow(model, scheme=scheme)
    states = jf.eigenstates(result, spins)
    close(states.vectors @ H.T, result.energies[:, None] * states.vectors, 1e-5)
    close(states.variance, 0, 1e-9)
    close(jf.flow_operator(result, H), np.diag(result.energies), 1e-5)
    created = jf.flow_operator(result, "+", 2, inverse=True)
    other = jf.flow_operator(result, "-", 0, inverse=True)
    close(created @ other + other @ created, 0, 1e-5)
    evolved = scipy.linalg.expm(-2j * H)[:, 5]
    close(jf.magnetization(result, spins[5], 2.0), np.abs(evolved) ** 2 @ spins, 1e-5)


@slow
def test_what_a_complex_closed_flow_drops():
    model, l, dl = MODELS["ladder"](), 0.02, 1e-5
    result = jf.flow(model, n_up=3, l_max=5.0, off_tol=0, save_at=[l - dl, l, l + dl], rtol=1e-10)
    report = jf.diagnose(result, [l])
    before, H, after = np.asarray(result.trajectory.hamiltonian.to_matrix())
    R = commutator(eta(H, "wegner"), H) - (after - before) / (2 * dl)
    close(report.dropped[0], np.linalg.norm(R) / np.sqrt(20), 1e-4)
    drift = jf.invariant(result.hamiltonian, 3) - jf.invariant(model.to_matrix(3), 3) / 20
    close(report.i3_drift, drift, 1e-5)


@slow
def test_a_fermion_lbit_has_no_weight_on_a_site_that_its_string_only_passes():
    hop = [("+-", [[0, 2], [2, 0]], 0.5)]
    model = jf.FermionModel(3, [("n", [0, 1, 2], [1.0, 5.0, -1.0]), *hop])
    weights = jf.lbits(jf.flow(model, scheme=jf.Exact())).weight_by_site[0]
    cos = 2 / np.sqrt(5)  # of twice the mixing angle
    close(weights, [1 - (1 - cos) ** 2 / 4, 0, 1 - (1 + cos) ** 2 / 4], 1e-9)


@slow
@pytest.mark.parametrize("scheme", ["closed", "exact", "windows:2x2"])
def test_the_gradient_by_a_flux(scheme):
    (_, sites, onsite), (_, pairs, _), *_ = flux_ladder(0, 3)

    def level(phase):
        hopping = 0.5 * jax.numpy.exp(1j * phase * (np.arange(len(pairs)) == 0))
        hops = [("+-", pairs, hopping), ("-+", pairs, -hopping.conj())]
        model = jf.FermionModel((3, 2), [("n", sites, onsite / 3), *hops, ("nn", pairs, 1)])
        result = jf.flow(model, scheme=scheme, n_up=3)
        return result.spectrum[4] + hopping[0].real

    both = jax.jit(jax.value_and_grad(level))
    close(both(0.7)[1], (both(0.701)[0] - both(0.699)[0]) / 2e-3, 1e-5)


def test_other_models_say_that_their_limits_are_not_calibrated():
    result = jf.flow(MODELS["ising"](), l_max=0.1, off_tol=0)
    with pytest.warns(jf.ApproximationWarning, match="not calibrated.*estimate_error"):
        result.coupling((0, 1))
    with pytest.raises(ValueError, match="XXZChain for Truncated"):
        jf.flow(result.model, scheme=jf.Truncated(2, 3))


@slow
def test_a_stall_names_the_symmetry():
    model = jf.SpinModel(3, [("zz", [[0, 1]], 1.0), ("x", range(3), 0.3)])
    with pytest.warns(jf.ConvergenceWarning, match="STALLED.*symmetry.*random field"):
        jf.flow(model)
