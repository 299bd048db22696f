import re

import jax
import numpy as np
import pytest

import jaxflow as jf
from jaxflow.generators import as_generator
from jaxflow.schemes.names import SCHEMES
from jaxflow.support.arguments import finite_array, integer, nonnegative


@pytest.mark.parametrize(
    ("stored", "used"), [(">f8", "f8"), (">f4", "f4"), (">i4", "f8"), (">c16", "c16")]
)
def test_big_endian_arrays(stored, used):
    array = finite_array("x", np.array([1, -2], stored), complex_ok=True)
    assert array.tolist() == [1, -2] and array.dtype == used


def test_big_endian_scalars_chains_and_lists_with_tracers():
    assert integer("n", np.array(3, ">i8"), 0) == nonnegative("x", np.array(3, ">f8")) == 3
    h = np.array([1.5, -2], ">f4")
    assert jf.XXZChain(h, 0.5, 0.25).h.tolist() == [1.5, -2]
    assert jax.eval_shape(lambda x: finite_array("x", [x, h]), np.zeros(2)).shape == (2, 2)


@pytest.mark.parametrize("scheme", [*SCHEMES, "Span:3", jf.Exact(), jf.Windows(4)], ids=str)
def test_a_scheme_in_place_of_the_generator(scheme):
    with pytest.raises(ValueError, match=re.escape(f"pass scheme={scheme!r}")):
        jf.flow(jf.XXZChain([1.0, 2.0], 0.5, 0.25), scheme)


def test_only_schemes_are_called_schemes():
    with pytest.raises(ValueError, match=r"scheme=Exact\("):
        as_generator(jf.Exact)
    with pytest.raises(ValueError, match=r"one of .*got 'wegnr'\.$"):
        as_generator("wegnr")
