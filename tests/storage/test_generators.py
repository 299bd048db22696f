"""``load`` takes only the generator that a file was flowed with."""

import equinox as eqx
import h5py
import jax
import jax.numpy as jnp
import pytest
from oracles import close, generic_chain

import jaxflow as jf

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


class Saturating(jf.Generator):
    scale: jax.Array | float

    def __call__(self, d, weight):
        return d / (1 + self.scale * jnp.abs(d))


def closing_over(scale):
    return lambda d: d / (1 + scale * jnp.abs(d))


@pytest.fixture
def saved(tmp_path):
    def with_generator(generator):
        result = jf.flow(generic_chain(0, 4))
        own = jf.generators.as_generator(generator)
        jf.save(tmp_path / "a.h5", eqx.tree_at(lambda x: x.generator, result, own))
        return tmp_path / "a.h5"

    return with_generator


@pytest.mark.parametrize(
    "make", [lambda x: Saturating(jnp.asarray(x)), Saturating, closing_over, jf.White]
)
def test_other_parameters_are_refused_also_after_saving_again(saved, make):
    path = saved(make(0.5))
    for _ in range(2):
        close(
            jf.load(path, make(0.5)).generator(1.0, 1.0), 0.8 if make is jf.White else 2 / 3, 1e-9
        )
        with pytest.raises(ValueError, match=r"not the one that .* was flowed with"):
            jf.load(path, make(0.51))
        jf.save(path, jf.load(path), overwrite=True)


def test_a_built_in_generator_is_not_replaced(saved):
    path = saved("wegner")
    assert jf.load(path, lambda d: d).generator == jf.Wegner()
    with pytest.raises(ValueError, match=r"other values of g.*Leave it out"):
        jf.load(path, "toda")


def test_a_file_without_samples_is_checked_as_far_as_it_can_be(saved):
    with h5py.File(path := saved(Saturating(0.5)), "r+") as file:
        del file["g_samples"]
    assert jf.load(path, Saturating(0.5)).generator.scale == 0.5
    with pytest.raises(ValueError, match=r"its scale is 0\.7, not 0\.5"):
        jf.load(path, Saturating(0.7))
    with pytest.warns(UserWarning, match="too old to tell"):
        jf.load(path, closing_over(0.5))
