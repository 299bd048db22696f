"""What must not change the couplings: a uniform field, the unit, a mirror, a flip of all spins."""

import numpy as np
import pytest
from oracles import close, generic_chain

import jaxflow as jf

pytestmark = pytest.mark.filterwarnings("ignore::jaxflow.ApproximationWarning")
SCHEMES = ["closed", "exact", "windows:4"]
SCHEMES += [pytest.param(name, marks=pytest.mark.slow) for name in ("span:3", "truncated:3,4")]


def pairs(h, J, Jzz, scheme):
    """J_ij as a matrix."""
    result = jf.flow(jf.XXZChain(h, J, Jzz), scheme=scheme)
    spins = result.basis.spins()
    products = np.einsum("...d,id,jd->...ij", result.energies, spins, spins) / spins.shape[1]
    return products * (1 - np.eye(len(spins)))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_shift_scale_reflection_and_spin_flip(scheme):
    chain = generic_chain(7, 6, batch=(4,))
    h, J, Jzz = map(np.asarray, (chain.h, chain.J, chain.Jzz))
    plain = pairs(h, J, Jzz, scheme)
    close(pairs(h + 1e6, J, Jzz, scheme), plain, 1e-7)
    close(pairs(1e-20 * h, 1e-20 * J, 1e-20 * Jzz, scheme) * 1e20, plain, 1e-7)
    close(pairs(*(x[:, ::-1] for x in (h, J, Jzz)), scheme)[:, ::-1, ::-1], plain, 1e-7)
    close(pairs(-h, J, Jzz, scheme), plain, 1e-7)


@pytest.mark.parametrize("shift", [0, 1e6, 1e8])
def test_a_large_uniform_field(shift):
    chain = jf.XXZChain(jf.random_heisenberg(0, 6, 8.0).h + shift, 0.5, 0.25)
    close(jf.flow(chain).coupling((0, 2)), 0.0160794, 1e-7)
