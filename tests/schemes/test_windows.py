import numpy as np
import pytest
from oracles import all_spins, close, generic_chain, sector, spectrum_error

import jaxflow as jf
from jaxflow.schemes.names import as_scheme, name_of


def window_energy(chain, start, width, spins):
    sites = (start + np.arange(width)) % chain.n_sites
    piece = jf.XXZChain(chain.h[sites], chain.J[sites[:-1]], chain.Jzz[sites[:-1]])
    return jf.flow(piece, scheme=jf.Exact()).energy(spins[:, sites])


@pytest.mark.parametrize("periodic", [False, True])
def test_windows_less_their_overlaps(periodic):
    chain, spins = generic_chain(0, 6, periodic), all_spins(6)
    count = 6 if periodic else 3
    wide = [window_energy(chain, i, 4, spins) for i in range(count)]
    narrow = [window_energy(chain, i, 3, spins) for i in range(count + 1)]
    expected = sum(wide) - sum(narrow[(not periodic) : count])
    result = jf.flow(chain, scheme=jf.Windows(4))
    close(result.energies, expected, 1e-12)
    close(result.energy(spins), expected, 1e-12)
    close(result.coupling((1, 4)), np.mean(expected * spins[:, 1] * spins[:, 4]), 1e-12)
    added = wide[1] - narrow[1] - narrow[2] + window_energy(chain, 2, 2, spins)
    close(result.hamiltonian.change[1], np.sqrt(np.mean(added**2)), 1e-12)
    close(jf.flow(chain, scheme=jf.Windows(4), n_up=2).energies, expected[sector(6, 2)], 1e-12)


def test_one_window_is_exact():
    chain = generic_chain(1, 4, batch=(2,))
    expected = jf.flow(chain, scheme=jf.Exact()).energies
    close(jf.flow(chain, scheme=jf.Windows(4)).energies, expected, 1e-12)


def test_a_long_chain_shows_its_resonance_and_its_failures():
    h = 10.0 * np.tile([0, 1, 2.3, -1.2, -3.1], 200)
    h[502] = h[500] + 0.001
    chain = jf.XXZChain([h, 0 * h], 0.5, 0)
    with pytest.warns(jf.ConvergenceWarning, match="1 of 2"):
        result = jf.flow(chain, scheme=jf.Windows(3))
    assert result.converged.tolist() == [True, False]
    assert np.argmax(result.hamiltonian.change[0]) == 500
    close(result.energy(np.ones(1000))[0], h.sum(), 1e-9)
    with pytest.raises(jf.TooLargeError, match="coupling"):
        _ = result.spectrum


@pytest.mark.slow
def test_another_scheme_inside_with_saved_points():
    chain = generic_chain(2, 5, batch=(2,))
    result = jf.flow(chain, scheme=jf.Windows(2, jf.Closed()), save_at=[0, 0.1, 1e9])
    start = jf.RunningHamiltonian.from_chain(chain)
    close(result.trajectory.energies[:, 0], start.energies, 1e-13)
    close(result.trajectory.i2_off[:, 0], start.i2_off, 1e-13)
    close(result.trajectory.energies[:, 2], result.energies, 1e-13)


def test_refusals():
    with pytest.raises(ValueError, match="use 'wegner'"):
        jf.flow(generic_chain(0, 6), "toda", jf.Windows(4))
    with pytest.raises(ValueError, match="covers the ring"):
        jf.flow(generic_chain(0, 4, True), scheme=jf.Windows(4))
    with pytest.raises(jf.TooLargeError):
        jf.flow(generic_chain(0, 100), scheme=jf.Windows(18))
    with pytest.raises(ValueError, match="inner"):
        jf.Windows(4, jf.Windows(3))


def test_schemes_as_text():
    assert as_scheme("Windows:6, truncated:2,3") == jf.Windows(6, jf.Truncated(2, 3))
    for scheme in jf.Closed(), jf.Span(4), jf.Windows(5), jf.Windows(5, jf.Truncated(2, 3)):
        assert as_scheme(name_of(scheme)) == scheme
    for text in "span", "span:x", "closed:2", "truncated:2", "":
        with pytest.raises(ValueError, match="span:K"):
            as_scheme(text)


@pytest.mark.slow
def test_windows_of_eight_on_twelve_sites():
    chains = jf.random_heisenberg(0, 12, 8.0, 20)
    result = jf.flow(chains, scheme=jf.Windows(8), n_up=6)
    assert np.median(spectrum_error(result.energies, jf.exact_spectrum(chains, 6))) < 2e-3
