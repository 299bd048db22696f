import jax
import numpy as np
import pytest
from oracles import close

import jaxflow as jf


@pytest.mark.parametrize("fields", ["uniform", "gaussian", "quasiperiodic"])
def test_a_realization_depends_on_the_key_and_its_index_alone(fields):
    def draw(key, realizations):
        chain = jf.random_chain(key, 7, 3.0, realizations, fields=fields, bond_disorder=0.3)
        return np.concatenate([chain.h, chain.J], -1)

    many = draw(jax.random.key(5), 40)
    np.testing.assert_array_equal(draw(5, range(37, 39)), many[37:39])
    np.testing.assert_array_equal(draw(jax.random.PRNGKey(5), None), many[0])
    assert len(np.unique(many[:, 0])) == 40


def test_the_literatures_units():
    chain = jf.random_heisenberg(0, 100, 8.0, 200, anisotropy=0.6)
    assert 3.99 < np.abs(chain.h).max() <= 4
    close(np.std(chain.h), 4 / np.sqrt(3), 0.03)
    close(chain.J, 0.5, 0)
    close(chain.Jzz, 0.15, 1e-16)
    close(np.std(jf.random_chain(0, 100, 8.0, 200, fields="gaussian").h), 4, 0.06)


def test_quasiperiodic_fields_obey_the_cosine_recurrence():
    h = jf.random_chain(1, 9, 2.0, fields="quasiperiodic").h
    close(h[2:] + h[:-2], 2 * np.cos(np.pi * (np.sqrt(5) - 1)) * h[1:-1], 1e-13)


def test_tilt_and_random_bonds():
    chain = jf.random_chain(0, 5, 0.0, tilt=2.0, bond_disorder=0.5)
    close(chain.h, [-2, -1, 0, 1, 2], 0)
    close(chain.Jzz, chain.J / 2, 0)
    assert np.ptp(chain.J) > 0.05 and np.all(np.abs(chain.J - 0.5) <= 0.25)


@pytest.mark.parametrize(
    "bad",
    [{"n_sites": 1}, {"n_sites": 4.5}, {"disorder": -1}, {"realizations": 0}, {"fields": "x"}],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        jf.random_chain(**{"key": 0, "n_sites": 4, "disorder": 1.0} | bad)
