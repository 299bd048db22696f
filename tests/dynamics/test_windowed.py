"""Dynamics by windows, against explicit evolution."""

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from oracles import all_spins, close, flux_ladder, generic_chain, ising_terms

import jaxflow as jf

slow = pytest.mark.slow
TIMES = np.array([0, 0.7, 5.0])


def evolve(H, start, times):
    energies, vectors = np.linalg.eigh(H)
    return (np.exp(-1j * np.outer(times, energies)) * vectors[start].conj()) @ vectors.T


def place(spins):
    return int((np.asarray(spins) < 0) @ 2 ** np.arange(len(spins))[::-1])


def frozen_window(H, spins, sites):
    """<Z> on ``sites``, with H projected on the states in which all other spins are as given."""
    z, others = all_spins(len(spins)), np.setdiff1d(np.arange(len(spins)), sites)
    kept = np.flatnonzero(np.all(z[:, others] == spins[others], 1))
    states = evolve(H[np.ix_(kept, kept)], np.searchsorted(kept, place(spins)), TIMES)
    return np.abs(states) ** 2 @ z[kept]


@pytest.mark.parametrize(
    "kind", ["open", *(pytest.param(kind, marks=slow) for kind in ("ring", "ising", "flux"))]
)
def test_windows_evolve_among_frozen_spins(kind):
    model, rows, scheme = {
        "open": lambda: (generic_chain(0, 6), 1, jf.Windows(3)),
        "ring": lambda: (generic_chain(0, 6, True), 1, jf.Windows(3)),
        "ising": lambda: (jf.SpinModel(6, ising_terms(0, 6)), 1, jf.Windows(3)),
        "flux": lambda: (jf.FermionModel((4, 2), flux_ladder(0, 4)), 2, jf.Windows((3, 2))),
    }[kind]()
    n, H, neel = model.n_sites, np.asarray(model.to_matrix()), model.basis.lattice.checkerboard()
    starts = range(0, n if model.periodic else n - 3 * rows + 1, rows)

    def part(start, width):
        sites = (start + np.arange(width * rows)) % n
        return frozen_window(H, neel, sites) * np.isin(np.arange(n), sites)

    overlaps = starts if model.periodic else starts[1:]
    expected = sum(part(i, 3) for i in starts) - sum(part(i, 2) for i in overlaps)
    close(jf.imbalance(model, TIMES, scheme=scheme), expected @ neel / n, 1e-7)
    close(jf.magnetization(model, neel, TIMES, scheme=scheme), np.clip(expected, -1, 1), 1e-7)


@slow
@pytest.mark.parametrize("kind", ["chain", "ring", "ladder", "closed inside"])
def test_every_quantity_is_within_its_error_at_early_times(kind):
    model, scheme = jf.random_heisenberg(0, 8, 8.0, periodic=kind == "ring"), jf.Windows(5)
    if kind == "ladder":
        model, scheme = jf.FermionModel((4, 2), flux_ladder(0, 4), periodic=False), jf.Windows(3)
    scheme = jf.Windows(5, jf.Closed()) if kind == "closed inside" else scheme
    spins, times = np.array([1, 1, -1, 1, -1, -1, 1, -1]), np.linspace(0, 2, 9)
    times = times / 2 if kind == "closed inside" else times
    for quantity in (
        lambda **how: jf.magnetization(model, spins, times, **how),
        lambda **how: jf.correlation(model, spins, times, [[3, 4], [2, 4], [6, 6]], **how),
        lambda **how: jf.entanglement_growth(model, spins, times, cut=4, **how),
        lambda **how: jf.autocorrelation(model, times, **how),
    ):
        values, error = quantity(scheme=scheme, with_error=True)
        true = np.abs(values - quantity(scheme=jf.Exact()))
        assert true.max() < min(0.05, 2 * error.max()) and np.ptp(values, axis=0).max() > 0.05


@slow
def test_the_entanglement_of_fermions_does_not_depend_on_where_a_ring_begins():
    """Windows that wrap round the ring number their fermions in another order."""
    onsite, spins = (
        np.random.default_rng(0).uniform(-2, 2, 8),
        np.array([1, -1, 1, 1, -1, 1, -1, -1]),
    )
    pairs = np.array([[i, (i + step) % 8] for step in (1, 2) for i in range(8)])

    def entropy(shift):
        terms = [("n", range(8), np.roll(onsite, shift)), ("+-", pairs, 0.5), ("-+", pairs, -0.5)]
        model = jf.FermionModel(8, terms, periodic=True)
        return jf.entanglement_growth(model, np.roll(spins, shift), TIMES, scheme="windows:4")

    close(entropy(0), entropy(4), 1e-7)


@slow
def test_late_times_and_far_pairs_warn():
    chains, neel = jf.random_heisenberg(0, 12, 3.0, 8), (-1) ** np.arange(12)
    with pytest.warns(jf.ApproximationWarning, match="from t = 100 on"):
        jf.imbalance(chains, [0.5, 100], scheme=jf.Windows(4))
    with pytest.warns(jf.ApproximationWarning, match="entanglement of . of 8 samples from t = 100"):
        jf.entanglement_growth(chains, neel, [0.3, 100], scheme=jf.Windows(4))
    with pytest.warns(jf.ApproximationWarning, match=r"\[0, 9\] fit in no window"):
        assert not jf.correlation(chains, neel, [0.3, 0.5], (0, 9), scheme=jf.Windows(4)).any()


def test_a_failed_window_spoils_only_its_realization():
    good = generic_chain(0, 6)
    chains = jf.XXZChain([good.h, 0 * good.h], good.J, [good.Jzz, 0 * good.Jzz])
    with pytest.warns(jf.ConvergenceWarning, match="1 of 2"):
        values = jf.imbalance(chains, TIMES, scheme=jf.Windows(3), solver="scheduled")
    assert np.isnan(values[1]).all()
    close(values[0], jf.imbalance(good, TIMES, scheme=jf.Windows(3)), 1e-12)


@slow
def test_pieces_results_and_gradients(monkeypatch):
    chains = generic_chain(0, 6, batch=(2, 3))
    whole = jf.imbalance(chains, TIMES, scheme=jf.Windows(3))
    close(jf.imbalance(jf.flow(chains, scheme=jf.Windows(3)), TIMES), whole, 1e-12)
    monkeypatch.setattr("jaxflow.batches.planner._PIECE_BYTES", 1)
    close(jf.imbalance(chains, TIMES, scheme=jf.Windows(3)), whole, 1e-12)

    def late(x):
        scaled = jf.XXZChain(x[0] * chains.h, chains.J, chains.Jzz + x[1])
        return jf.imbalance(scaled, [3.0, np.inf], scheme=jf.Windows(3)).mean()

    both, x = jax.jit(jax.value_and_grad(late)), np.array([1.0, 0.0])
    close(both(x)[1], [(both(x + dx)[0] - both(x - dx)[0]) / 2e-4 for dx in 1e-4 * np.eye(2)], 1e-4)


@slow
def test_twelve_sites_by_windows_of_eight():
    chains, neel = jf.random_heisenberg(0, 12, 8.0, 24), (-1) ** np.arange(12)
    basis = chains.sector(6)
    staggered = neel @ basis.spins() / 12
    exact = [
        np.abs(evolve(H, np.argmax(staggered), [10, 100])) ** 2 @ staggered
        for H in np.asarray(chains.to_matrix(6))
    ]
    error = np.abs(jf.imbalance(chains, [10, 100], scheme=jf.Windows(8)) - np.array(exact))
    assert np.all(np.median(error, 0) < np.array([3e-5, 2e-3]))


@slow
def test_a_long_xx_chain_is_free_fermions_within_the_error():
    chain, neel = jf.random_heisenberg(0, 200, 8.0, anisotropy=0), (-1) ** np.arange(200)
    times = np.geomspace(0.1, 1e4, 50)
    energies, modes = scipy.linalg.eigh_tridiagonal(2 * np.asarray(chain.h), np.asarray(chain.J))
    free = np.array(
        [np.abs(modes * np.exp(-1j * t * energies) @ modes.T) ** 2 @ neel for t in times]
    )
    values, error = jf.imbalance(chain, times, scheme=jf.Windows(8), with_error=True)
    assert (
        np.all(np.abs(values - free @ neel / 200) <= error + 1e-9)
        and error[times < 100].max() < 0.02
    )
    values, error = jf.magnetization(chain, neel, times, scheme=jf.Windows(8), with_error=True)
    assert np.mean(np.abs(values - free) <= error + 1e-9) > 0.9


@slow
def test_lbits_on_a_lattice_come_from_their_central_box():
    model = jf.FermionModel((5, 2), flux_ladder(0, 5))
    profile = jf.lbits(jf.flow(model, scheme=jf.Windows((3, 2))))
    (_, sites, _), *rest = flux_ladder(0, 3)
    rims = 0.5 * np.array([1, 1, 0, 0, 1, 1])  # the modes outside count as half filled
    box = jf.FermionModel((3, 2), [("n", sites, model.terms[0].coefficients[2:8] + rims), *rest])
    expected = jf.lbits(jf.flow(box, scheme=jf.Exact())).weight_by_site[3]
    close(profile.weight_by_site[5], np.pad(expected, 2), 1e-9)
