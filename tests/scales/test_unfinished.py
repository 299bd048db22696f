"""What is unfinished or crude never looks exact."""

import warnings

import numpy as np
import pytest
from oracles import close, kronecker, matrix_of_terms

import jaxflow as jf

slow = pytest.mark.slow
CHAIN, NEEL = jf.XXZChain([0.3, -0.2, 0.5, 0.1], 0.5, 0.25), [1, -1, 1, -1]
SCHEMES = ["exact", *(pytest.param(x, marks=slow) for x in ("closed", "span:4", "windows:3"))]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("in_time", [True, pytest.param(False, marks=slow)])
def test_the_error_covers_a_flow_that_was_cut_short(scheme, in_time):
    def z(result):
        if in_time:
            return jf.evolve(result, NEEL, [0.01, 3.0, np.inf], "magnetization")["magnetization"]
        return jf.in_eigenstates(result, NEEL, "magnetization")["magnetization"]

    with pytest.warns(jf.ApproximationWarning, match="leave out l_max and off_tol"):
        cut = z(jf.flow(CHAIN, scheme=scheme, l_max=0.05, off_tol=0))
    wrong_by = np.abs(cut.values - z(jf.flow(CHAIN, scheme="exact")).values)
    assert wrong_by.max() > 0.5 and np.all(wrong_by <= cut.scheme_error)
    assert not cut.resolved[-1].any()


def test_a_flow_that_l_max_lets_finish_is_resolved():
    result = jf.flow(CHAIN, scheme="exact", l_max=1e4, off_tol=0)
    z = jf.evolve(result, NEEL, [0.01, 3.0, np.inf], "magnetization")["magnetization"]
    assert z.scheme_error.max() < 1e-5


def test_closed_warns_where_the_flips_exceed_the_fields():
    chain = jf.XXZChain([0.1, -0.2, 0.33, 0.04, -0.17, 0.25], [1, 0.3, 0.8, 0.01, 0.5], 0.25)
    with pytest.warns(jf.ApproximationWarning, match="flips exceed the fields"):
        result = jf.flow(chain)
    assert np.abs(result.spectrum - np.linalg.eigvalsh(kronecker(chain))).max() > 0.2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        jf.flow(jf.random_heisenberg(0, 6, 8.0))


@slow
def test_a_span_of_all_sites_is_exact_on_a_graph_in_two_parts():
    pairs = [[0, 1], [1, 2], [2, 3]]
    terms = [("z", np.arange(4)[:, None], [1.1, -0.7, 0.2, 2.3])]
    terms += [("+-", pairs, 0.5), ("-+", pairs, 0.5), ("zz", pairs, 0.25)]
    result = jf.flow(jf.SpinModel(jf.Graph([(0, 1), (2, 3)]), terms), scheme=jf.Span(4))
    assert result.is_exact
    close(result.spectrum, np.linalg.eigvalsh(matrix_of_terms(4, terms)), 1e-6)
