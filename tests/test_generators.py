import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import close, generic_chain

import jaxflow as jf
from jaxflow.generators import as_generator, name_of

D = jnp.array([-3.0, -0.2, 0.0, 0.5, 7.0])


@pytest.mark.parametrize(
    ("law", "named"),
    [("1", "wegner"), ("1,0.3", "wegner"), ("0", "sign"), ("-1", "white"), ("-1,0.3", "white:0.3")],
)
def test_the_power_law_passes_through_the_named_generators(law, named):
    values = [as_generator(name)(D, jnp.ones(5)) for name in (f"powerlaw:{law}", named)]
    close(*values, 1e-14)


def test_slopes_where_levels_cross():
    slopes = [jax.grad(g)(0.0, 1.0) for g in (jf.PowerLaw(1), jf.PowerLaw(0, 0.5), jf.Sign())]
    close(slopes, [1, 2, 0], 1e-14)


@pytest.mark.parametrize("text", ["toda", "white", "white:0.1", "powerlaw:-0.25,0.5"])
def test_names_go_there_and_back(text):
    assert name_of(as_generator(text)) == text


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        (lambda d: d + 0.01, "must be odd"),
        (jnp.sum, "each element"),
        ("powerlaw", "ALPHA"),
        ("wegner:2", "ALPHA"),
        ("white:x", "REGULATOR"),
        ("white:-1", "regulator"),
    ],
)
def test_bad_generators_are_refused(generator, message):
    with pytest.raises(ValueError, match=message):
        jf.flow(generic_chain(0, 3), generator)


def test_a_subclass_may_declare_that_it_is_not_odd():
    class Sorting(jf.Generator):
        local = False

        def __call__(self, d, weight):
            return jnp.ones_like(d)

    A = np.array([[1.0, 2.0], [2.0, 0.0]])
    close(jf.eta(A, Sorting()), [[0, 2], [-2, 0]], 0)
