import jax
import numpy as np
import pytest
from oracles import close

import jaxflow as jf
from jaxflow.ensembles.draws import unit_draws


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


RELEASED = {
    "uniform": [-0.8663756594521912, 0.38919980059958803, -0.6745059313029853],
    "gaussian": [-1.4999616356214085, 0.5089315570581021, -0.983230374336396],
    "quasiperiodic": [0.9131732266535167, -0.39803481700964044, -0.3261762537445003],
}


@pytest.mark.parametrize("fields", RELEASED)
def test_the_released_draws_stay_in_either_precision(fields):
    def draw():
        return jf.random_chain(3, 7, 2.0, range(7, 8), fields=fields, bond_disorder=1.0)[0]

    double = draw()
    close(double.h[:3], RELEASED[fields], 0 if fields == "uniform" else 1e-14)
    close(double.J[:2], [0.8640910330427349, 0.5994120528767448], 0)
    with jax.enable_x64(False):
        single = draw()
    assert single.h.dtype == np.float32
    close(np.asarray(single.h), double.h, 2e-6)
    close(np.asarray(single.J), double.J, 2e-7)


def test_the_draws_are_those_of_jax_random():
    on_sites, on_bonds = jax.random.split(jax.random.fold_in(jax.random.key(2**40 + 5), 9))
    fields, bonds = unit_draws(2**40 + 5, range(9, 10), 7, 6)
    close(fields[0], jax.random.uniform(on_sites, (7,), minval=-1.0), 0)
    close(bonds[0], jax.random.uniform(on_bonds, (6,), minval=-1.0), 0)
    close(unit_draws(np.array(2**40 + 5), range(9, 10), 7, 6)[0], fields, 0)
    with jax.enable_x64(False):
        single = unit_draws(2**40 + 5, range(9, 10), 7, 6)[0]
    close(single, fields, 2e-7)


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("jax_threefry_partitionable", False),
        ("jax_default_prng_impl", "rbg"),
        ("jax_default_prng_impl", "unsafe_rbg"),
        ("jax_random_seed_offset", 1),
    ],
)
def test_the_draws_ignore_the_settings_of_jax(setting, value):
    def draw(key):
        return unit_draws(key, range(37, 39), 7, 6)[0]

    expected, before = unit_draws(5, 40, 7, 6)[0][37:39], getattr(jax.config, setting)
    jax.config.update(setting, value)
    try:
        close(draw(5), expected, 0)
        if setting == "jax_threefry_partitionable":  # which JAX reads late, in the caller's jit
            close(jax.jit(draw)(5), expected, 0)
        if setting == "jax_default_prng_impl":
            close(draw(jax.random.key(5)), expected, 0)
            close(draw(jax.random.PRNGKey(5)), expected, 0)
    finally:
        jax.config.update(setting, before)


def test_every_word_of_an_rbg_key_counts_and_the_chunk_does_not():
    keys = [jax.random.wrap_key_data(np.uint32([1, 2, 3, last]), impl="rbg") for last in (4, 5)]
    first, second = (unit_draws(key, 40, 7, 6)[0] for key in keys)
    close(unit_draws(keys[0], range(37, 39), 7, 6)[0], first[37:39], 0)
    assert not np.any(first == second)


@pytest.mark.parametrize("name", ["disorder", "anisotropy", "tilt", "bond_disorder"])
def test_a_parameter_must_broadcast_against_the_realizations(name):
    given = {"key": 0, "n_sites": 7, "disorder": 1.0, "realizations": 5}
    with pytest.raises(ValueError, match=rf"{name} has shape \(3,\).*realizations=5.*\(3, 1\)"):
        jf.random_chain(**given | {name: [0.1, 0.2, 0.3]})
    assert jf.random_chain(**given | {name: [[0.1], [0.2], [0.3]]}).batch_shape == (3, 5)


def test_parameters_must_broadcast_against_each_other():
    with pytest.raises(ValueError, match=r"tilt has shape \(3,\).*disorder of shape \(2,\)"):
        jf.random_chain(0, 7, [1, 2], tilt=[1, 2, 3])


def test_indices_do_not_wrap_around():
    with pytest.raises(ValueError, match="realizations must be"):
        jf.random_chain(0, 7, 1.0, range(2**32, 2**32 + 1))
