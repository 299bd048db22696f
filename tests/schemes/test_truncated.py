import numpy as np
import pytest
from oracles import close, generic_chain
from scipy.integrate import solve_ivp
from scipy.linalg import hadamard

import jaxflow as jf

pytestmark = pytest.mark.filterwarnings("ignore::jaxflow.ApproximationWarning")


@pytest.mark.parametrize(
    ("generator", "periodic"),
    [("toda", True), pytest.param("tangent", False, marks=pytest.mark.slow)],
)
def test_untruncated_is_closed(generator, periodic):
    chain, options = generic_chain(0, 5, periodic), {"l_max": 0.8, "off_tol": 0}
    result = jf.flow(chain, generator, jf.Truncated(5, 5), **options)
    closed = jf.flow(chain, generator, **options)
    close(result.hamiltonian.to_matrix(), closed.hamiltonian.to_matrix(), 1e-6)
    close(result.energies, closed.energies, 1e-6)
    close(result.i2_off, closed.i2_off, 1e-6)


@pytest.mark.slow
def test_wegner_is_the_projection_of_theta_dj_and_dh():
    n, order, reach = 6, 2, 4
    chain, W = generic_chain(1, n), hadamard(2**n)
    bit = [1 << (n - 1 - i) for i in range(n)]

    def kept(mask, bond=()):
        z = [i for i in range(n) if mask & bit[i]]
        sites = [*z, *bond]
        return not set(z) & set(bond) and len(z) <= order and (not sites or np.ptp(sites) < reach)

    keep_H = np.array([kept(m) for m in range(2**n)])
    keep_J = np.array([[kept(m, (b, b + 1)) for m in range(2**n)] for b in range(n - 1)])
    labels = np.arange(2**n)

    def field(_, y):
        H, J = y[: 2**n], y[2**n :].reshape(n - 1, -1)
        E, dH, dJ = W @ H, 0 * H, 0 * J
        for b in range(n - 1):
            rest = labels & ~(bit[b] | bit[b + 1])
            d = E[rest | bit[b + 1]] - E[rest | bit[b]]
            theta = W @ (keep_J[b] * (W @ (d * (W @ J[b])))) / 2**n
            dJ[b] = -1.0 * keep_J[b] * (W @ (theta * d)) / 2**n
            dH += keep_H * (W @ (theta * (W @ J[b]) * (W[bit[b]] - W[bit[b + 1]]))) / 2**n
        return np.append(dH, dJ)

    start = jf.RunningHamiltonian.from_chain(chain)
    y0 = np.append(start.diagonal, np.outer(chain.J, labels == 0))
    expected = solve_ivp(field, (0, 1), y0, "DOP853", rtol=1e-10, atol=1e-11).y[: 2**n, -1]
    result = jf.flow(chain, scheme=jf.Truncated(order, reach), l_max=1.0, off_tol=0)
    close(result.energies, W @ expected, 1e-6)
    close(result.coupling((1, 3)), expected[bit[1] | bit[3]], 1e-7)
    assert result.coupling((0, 5)) == 0
    close(result.hamiltonian.i2 / start.i2, 1, 1e-8)


@pytest.mark.slow
def test_the_lowest_order_is_the_tridiagonal_toda_flow():
    chain = generic_chain(2, 70, interacting=False)
    result = jf.flow(chain, "toda", jf.Truncated(1, 2), l_max=2.0, off_tol=0)
    band = jf.flow_band(jf.to_fermions(chain).bands(), l_max=2.0, off_tol=0)
    close([2 * result.coupling(i) for i in range(70)], band.energies, 1e-6)
    close(result.energy(np.ones(70)), np.sum(chain.h), 1e-10)
    with pytest.raises(jf.TooLargeError, match=r"energy\(spins\)"):
        _ = result.spectrum


@pytest.mark.slow
def test_a_long_chain_converges_though_some_bonds_are_resonant():
    chain = jf.random_heisenberg(0, 30, 8.0, 2)
    result = jf.flow(chain, scheme=jf.Truncated(3, 4), rtol=1e-7, max_steps=2000)
    total = np.sum(chain.h**2, -1) + np.sum(chain.Jzz**2 + chain.J**2 / 2, -1)
    close(result.i2_diag / total, 1, 1e-6)
    with pytest.warns(jf.ConvergenceWarning, match="MAX_STEPS"):
        assert not jf.flow(chain, scheme=jf.Truncated(3, 4), max_steps=5).converged.any()


def test_refusals():
    with pytest.raises(jf.TooLargeError, match="GB"):
        jf.flow(generic_chain(0, 100), scheme=jf.Truncated(8, 40))
    with pytest.raises(ValueError, match="must be an XXZChain"):
        jf.flow(jf.RunningHamiltonian.from_chain(generic_chain(0, 4)), scheme=jf.Truncated(2, 3))
    with pytest.raises(ValueError, match="order"):
        jf.Truncated(0, 3)
