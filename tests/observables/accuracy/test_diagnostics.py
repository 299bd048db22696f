import numpy as np
import pytest
from oracles import close, commutator, eta, generic_chain, spectrum_error

import jaxflow as jf

pytestmark = pytest.mark.filterwarnings("ignore::jaxflow.ApproximationWarning")


def test_the_non_closed_term_is_the_commutator_less_the_closed_part():
    def paused(chain):
        return jf.flow(chain, "toda", l_max=0.5, off_tol=0).hamiltonian

    H = paused(generic_chain(0, 6))
    dense = np.asarray(H.to_matrix())
    expected = commutator(eta(dense, "toda"), dense) - jf.rhs(H, "toda").to_matrix()
    assert np.abs(expected).max() > 0.05
    close(jf.non_closed_term(H), expected, 1e-12)
    close(jf.non_closed_term(paused(generic_chain(0, 6, interacting=False))), 0, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("generator", "scheme"),
    [
        ("wegner", jf.Closed()),
        ("wegner", jf.Span(3)),
        ("toda", jf.Truncated(2, 3)),
        ("wegner", jf.Exact()),
    ],
    ids=str,
)
def test_the_bound_holds_and_the_diagnostics_match_dense_matrices(generator, scheme):
    chains = generic_chain(1, 5, batch=(12,))
    l, dl = 0.2, 1e-4
    result = jf.flow(chains, generator, scheme, 2, 30.0, 0, save_at=[l - dl, l, l + dl])
    report = jf.diagnose(result, [l])
    assert np.all(
        spectrum_error(result.energies, jf.exact_spectrum(chains, 2)) <= report.error_bound
    )
    assert np.median(report.error_bound / np.std(result.energies, -1)) < 0.5

    before, H, after = np.asarray(result.trajectory.hamiltonian.to_matrix()[0])
    R = commutator(eta(H, generator), H) - (after - before) / (2 * dl)
    close(report.dropped[0, 0], np.linalg.norm(R) / np.sqrt(10), 1e-5)
    drift = jf.invariant(result.hamiltonian, 3) - jf.invariant(chains.to_matrix(2), 3) / 10
    close(report.i3_drift, drift, 1e-5)


@pytest.mark.slow
def test_the_integral_is_that_of_the_norm():
    result = jf.flow(generic_chain(1, 5, batch=(12,)), n_up=2)
    report = jf.diagnose(result, np.append(0, np.geomspace(1e-4, np.max(result.l), 600)))
    close(np.trapezoid(report.dropped, report.l) / report.dropped_integral, 1, 1e-3)


@pytest.mark.slow
def test_the_next_level_estimates_the_error():
    chains = jf.random_heisenberg(0, 5, 8.0, 12)
    result = jf.flow(chains, n_up=2)
    ratio = jf.estimate_error(result) / spectrum_error(
        result.energies, jf.exact_spectrum(chains, 2)
    )
    assert 0.5 < np.median(ratio) < 2


@pytest.mark.slow
def test_long_chains_have_an_estimate_but_no_bound():
    result = jf.flow(jf.random_heisenberg(0, 40, 10.0), scheme=jf.Windows(3))
    wider = jf.flow(result.model, scheme=jf.Windows(4))
    spins = np.random.default_rng(0).choice([-1, 1], (4000, 40))
    sampled = np.sqrt(np.mean((wider.energy(spins) - result.energy(spins)) ** 2))
    close(jf.estimate_error(result) / sampled, 1, 0.05)
    with pytest.raises(ValueError, match="estimate_error"):
        jf.diagnose(result)
