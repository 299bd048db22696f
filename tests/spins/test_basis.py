import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from oracles import all_spins, close, sector

from jaxflow.spins import walsh
from jaxflow.spins.basis import Basis


@pytest.mark.parametrize("n_up", [None, 0, 1, 3, 6])
def test_configurations_are_in_kron_order(n_up):
    basis = Basis(6, n_up=n_up)
    spins = all_spins(6) if n_up is None else all_spins(6)[sector(6, n_up)]
    np.testing.assert_array_equal(basis.spins().T, spins)
    np.testing.assert_array_equal(basis.position(jnp.asarray(spins)), np.arange(basis.size))


@pytest.mark.parametrize("size", [1, 2, 32])
def test_walsh_transform_is_the_hadamard_matrix(size):
    x = np.random.default_rng(0).normal(size=(3, size))
    close(walsh.to_values(x), x @ scipy.linalg.hadamard(size), 1e-13)
    close(walsh.to_coefficients(walsh.to_values(x)), x, 1e-14)
