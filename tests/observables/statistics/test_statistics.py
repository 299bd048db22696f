import numpy as np
import pytest
from oracles import close, generic_chain

import jaxflow as jf


def test_gap_ratio_by_hand():
    close(jf.gap_ratio([7, 0, 1, 3]), 0.5, 0)
    close(jf.gap_ratio([0, 1, 1, 1, 2, 4]), (0 + 0 + 0.5) / 3, 1e-16)
    close(jf.gap_ratio([0, 1, 2, 6, 10], window=(0.15, 0.3)), 0.25, 0)
    close(jf.gap_ratio(np.array([7, 0, 1, 3], ">f8")), 0.5, 0)
    assert np.isnan(jf.gap_ratio([[1, 1, 1, 1], [0, 1, np.nan, 4]])).all()
    with pytest.raises(ValueError, match="window"):
        jf.gap_ratio([0, 1, 2], window=(-3, 3))


@pytest.mark.slow
def test_gap_ratio_goes_from_goe_to_poisson():
    chains = jf.random_heisenberg(0, 8, np.array([[1.0], [20.0]]), 60, periodic=True)
    r = jf.gap_ratio(jf.flow(chains, scheme=jf.Exact(), n_up=4), window=(0.2, 0.8))
    close(np.mean(r, -1), [0.531, 0.386], 0.02)


def test_misleading_level_statistics_warn():
    with pytest.warns(jf.ApproximationWarning) as caught:
        jf.gap_ratio(jf.flow(generic_chain(0, 5)))
    assert "sectors" in str(caught[0].message) and "Exact" in str(caught[1].message)


def test_averages_count_what_they_leave_out():
    values = np.array([[1.0, 2], [3, np.nan], [100, 100], [5, 4]])
    with pytest.warns(jf.ConvergenceWarning, match="2 of 4"):
        average = jf.disorder_average(values, np.array([True, True, False, True]))
    close(average.mean, [3, 3], 0)
    close(average.error, [2 / np.sqrt(3), 1], 1e-15)
    assert average.samples.tolist() == [3, 2] and average.excluded.tolist() == [1, 2]
    with pytest.raises(ValueError, match="converged"):
        jf.disorder_average(values, np.ones(3, bool))


def test_coupling_statistics():
    result = jf.flow(generic_chain(0, 5, batch=(6,)))
    pairs = np.abs(np.transpose([result.coupling((i, i + 2)) for i in range(3)]))
    close(np.sort(np.abs(jf.couplings(result, 2, 2))), np.sort(pairs), 1e-14)
    assert jf.couplings(result, distance=3).shape == (6, 8)
    decay = jf.coupling_decay(result)
    assert decay.distance.tolist() == [1, 2, 3, 4]
    close(decay.mean.mean[1], pairs.mean(), 1e-14)
    close(decay.mean.error[1], pairs.mean(1).std(ddof=1) / np.sqrt(6), 1e-14)
    close(decay.typical.mean[1], np.exp(np.log(pairs).mean()), 1e-12)
