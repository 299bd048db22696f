import numpy as np
import pytest
from oracles import all_spins, close, dense_flow, generic_chain, kronecker, spectrum_error

import jaxflow as jf
from jaxflow.spins.ranges import count_cliques
from jaxflow.spins.space import Space

pytestmark = pytest.mark.filterwarnings("ignore::jaxflow.ApproximationWarning")


@pytest.mark.parametrize(("generator", "k", "periodic"), [("wegner", 4, False), ("toda", 3, True)])
def test_span_is_the_projected_dense_flow(generator, k, periodic):
    chain, spins = generic_chain(0, 6, periodic), all_spins(6)
    flipped = spins[:, None] != spins
    starts = range(6 if periodic else 7 - k)
    keep = np.any([~np.roll(flipped, -start, -1)[..., k:].any(-1) for start in starts], 0)
    result = jf.flow(chain, generator, jf.Span(k), l_max=0.6, off_tol=0)
    close(result.hamiltonian.to_matrix(), dense_flow(kronecker(chain), generator, 0.6, keep), 1e-6)


@pytest.mark.slow
def test_the_ends_of_the_hierarchy():
    chain = generic_chain(1, 5)
    close(jf.flow(chain, scheme=jf.Span(2)).energies, jf.flow(chain).energies, 1e-6)
    exact = jf.flow(chain, scheme=jf.Exact())
    close(jf.flow(chain, scheme=jf.Span(5)).energies, exact.energies, 1e-6)


@pytest.mark.parametrize(
    "basis", [Space.chain(8).sector(3), Space.chain(7), Space.chain(10, True).sector(4)]
)
def test_the_size_is_known_before_it_is_built(basis):
    tables = jf.Span(4).tables(jf.Wegner, basis)
    assert count_cliques(basis, 4) == (len(tables.edges.u), len(tables.triangles[0]))


def test_too_many_elements_are_refused():
    with pytest.raises(jf.TooLargeError, match="GB"):
        jf.flow(generic_chain(0, 22), scheme=jf.Span(12))


@pytest.mark.slow
def test_span_6_gains_a_factor_ten_on_closed():
    chains = jf.random_heisenberg(0, 10, 8.0, 20)
    exact = jf.exact_spectrum(chains, 5)
    options = {"n_up": 5, "rtol": 1e-5, "off_tol": 1e-5}
    closed, span = (
        np.median(spectrum_error(jf.flow(chains, scheme=scheme, **options).energies, exact))
        for scheme in (jf.Closed(), jf.Span(6))
    )
    assert span < closed / 10
