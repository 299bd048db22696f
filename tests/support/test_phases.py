"""The phase factors of an evolution, against the C library's."""

import jax
import numpy as np
import pytest
from oracles import close

from jaxflow.support.phases import phase_factors


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_phase_is_right_to_the_round_off_of_the_angle(dtype):
    sizes = np.geomspace(1e-30, 1e30, 61)[:, None]
    angles = (sizes * np.random.default_rng(0).uniform(-1, 1, 200)).astype(dtype)
    factors = np.asarray(jax.jit(phase_factors)(angles))
    eps = np.finfo(dtype).eps
    assert factors.real.dtype == dtype
    error = np.abs(factors - np.exp(-1j * angles.astype(float)))
    assert np.all(error <= eps * (4 + np.abs(angles)))
    close(np.abs(factors), 1, 5 * eps)


def test_no_angle_gives_one_and_an_angle_that_is_not_finite_gives_nan():
    factors = phase_factors(np.array([0, np.inf, np.nan]))
    assert factors[0] == 1 and np.isnan(factors[1:]).all()


def test_the_second_derivative_is_that_of_the_cosine():
    close(jax.grad(jax.grad(lambda x: phase_factors(x).real))(7.0), -np.cos(7), 1e-14)
