"""Functions of an ``Estimate``, its averages, and the estimates that a sweep has stored."""

import functools

import jax
import numpy as np
import pytest
from oracles import close, free_magnetization

import jaxflow as jf

TIMES, NEEL = np.array([0, 0.7, 5.0]), (-1) ** np.arange(6)


@functools.cache
def magnetization(scheme="windows:3"):
    chains = jf.random_heisenberg(0, 6, 4.0, 8)
    return jf.evolve(chains, NEEL, TIMES, "magnetization", scheme)["magnetization"]


def test_a_function_of_each_value_scales_its_error():
    z = magnetization()
    filling = z.apply(lambda values: (1 + values) / 2, "filling")
    assert np.all(filling.scheme_error >= z.scheme_error / 2 - 1e-15)
    close(filling.scheme_error, z.scheme_error / 2, 1e-12)
    assert filling.axes == z.axes and "filling_error" in filling.to_xarray()
    close(filling.average().mean, (1 + z.average().mean) / 2, 1e-12)


def test_a_weighted_sum_is_taken_before_the_values_are_cut_off():
    chains = jf.random_heisenberg(0, 6, 4.0, 8)
    imbalance = jf.evolve(chains, NEEL, TIMES, "imbalance", "windows:3")["imbalance"]
    summed = magnetization().apply(lambda values: values @ NEEL / 6)
    close(summed.values, imbalance.values, 1e-12)
    close(summed.average()[:2], imbalance.average()[:2], 1e-12)
    assert summed.axes == ("realization", "time")
    true = np.abs(summed.values - magnetization("exact").values @ NEEL / 6)
    assert true.max() > 0.01 and np.all(true <= 3 * summed.scheme_error)


def test_two_steps_give_what_one_does():
    once = magnetization().apply(lambda values: (values @ NEEL)[:, 1:].mean(-1))
    twice = magnetization().apply(lambda values: values @ NEEL).apply(lambda x: x[:, 1:].mean(-1))
    close([once.values, once.scheme_error], [twice.values, twice.scheme_error], 1e-12)
    assert once.axes == ("realization",) and once.resolved.shape == (8,)


@pytest.mark.slow
def test_noise_cancels_in_a_mean_over_times():
    chains, neel = jf.random_heisenberg(0, 24, 8.0, 8, anisotropy=0), (-1) ** np.arange(24)
    times = np.linspace(200, 400, 50)
    z = jf.evolve(chains, neel, times, "magnetization", "windows:6")["magnetization"]
    late = z.apply(lambda values: values.mean(1))
    exact = np.array([free_magnetization(chains[k], neel, times).mean(0) for k in range(8)])
    assert np.mean(late.scheme_error) < np.mean(z.scheme_error) / 2
    assert np.all(np.abs(late.values - exact) <= np.maximum(3 * late.scheme_error, 0.01))


def test_an_absolute_tolerance_resolves_a_mean_near_zero():
    near_zero = magnetization().apply(lambda z: z[:, 1, 2] - magnetization().values[:, 1, 2].mean())
    with pytest.warns(jf.ApproximationWarning, match="to 5% in 1 of its 1 values"):
        assert not near_zero.average().resolved
    assert near_zero.average(atol=0.05).resolved and not near_zero.average(0, 1e-9).resolved


@pytest.mark.slow
def test_it_works_under_jit_and_grad():
    def late(W):
        run = jf.evolve(
            jf.random_heisenberg(0, 4, W, 2), NEEL[:4], 2.0, "magnetization", "windows:3"
        )
        return run["magnetization"].apply(lambda z: z[..., 0] ** 2).average().mean

    both = jax.jit(jax.value_and_grad(late))
    close(both(4.0)[1], (both(4.0001)[0] - both(3.9999)[0]) / 2e-4, 1e-7)


@pytest.mark.slow
def test_the_axis_of_vmap_counts_as_realizations():
    def of_one(chain):
        return jf.evolve(chain, NEEL, TIMES, "magnetization", "windows:3")["magnetization"]

    mapped = jax.vmap(of_one)(jf.random_heisenberg(0, 6, 4.0, 8))
    assert mapped.axes == ("mapped_0", "time", "site")
    assert np.array_equal(mapped.resolved, magnetization().resolved)
    ours, theirs = (x.apply(lambda z: z @ NEEL).average() for x in (mapped, magnetization()))
    close(ours, theirs, 1e-9)


def test_an_empty_batch_gives_empty_values():
    assert jf.imbalance(
        jf.random_heisenberg(0, 6, 4.0, 8)[:0], TIMES, scheme="windows:3"
    ).shape == (0, 3)


def test_a_sweep_gives_the_same_estimate(tmp_path):
    data = jf.sweep(tmp_path, 6, 4.0, 8, scheme="windows:3", store="magnetization", times=TIMES)
    stored = jf.Estimate.from_sweep(data.sel(sites=6, disorder=4.0), "magnetization")
    ours, theirs = (
        x.apply(lambda z: z[..., 1:, :].mean(-2) @ NEEL) for x in (stored, magnetization())
    )
    close([ours.values, ours.scheme_error], [theirs.values, theirs.scheme_error], 1e-12)
    close(ours.average(), theirs.average(), 1e-12)
    assert jf.Estimate.from_sweep(data, "magnetization").average().mean.shape == (1, 1, 3, 6)
    with pytest.raises(ValueError, match=r"name is 'imbalance'.*'magnetization'"):
        jf.Estimate.from_sweep(data, "imbalance")


def test_refusals():
    with pytest.raises(ValueError, match=r"keep the realizations \(8,\) in front"):
        magnetization().apply(lambda values: values.mean(0))
    with pytest.raises(ValueError, match="rtol must be"):
        magnetization().average(rtol=-1)


def test_the_imbalance_away_from_half_filling_names_its_thermal_value():
    with pytest.warns(UserWarning, match="tends to 0.11, the square of the mean spin"):
        jf.imbalance(
            jf.random_heisenberg(0, 6, 4.0, 8), TIMES, scheme="exact", state=[1, 1, -1] * 2
        )


def test_print_shows_the_values_with_their_errors():
    z = jf.evolve(jf.random_heisenberg(0, 4, 8.0), "neel", 0.0, "magnetization")["magnetization"]
    summary, header, _, second, *_ = str(z).splitlines()
    assert summary == repr(z) and header.split() == ["site", "value", "scheme_error", "resolved"]
    assert second.split()[:2] == ["1", "-1"] and second.endswith("yes")
    assert len(str(z.apply(lambda values: values.sum())).splitlines()) == 3
