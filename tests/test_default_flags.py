"""Each scheme against its reference, compiled as users compile it, at a size for large kernels.

The other tests turn XLA's optimizations off. XLA has miscompiled arrays of over 16,384 elements.
"""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.sparse
from oracles import all_spins, close, generic_chain
from scipy.integrate import solve_ivp

import jaxflow as jf

TIGHT = {"off_tol": 0, "rtol": 1e-10}


def sparse_chain(chain, n_up):
    """H in a sector, and its configurations as integers, by bit operations."""
    n, h, J, Jzz = chain.n_sites, *map(np.asarray, (chain.h, chain.J, chain.Jzz))
    labels = np.flatnonzero(np.bitwise_count(np.arange(2**n)) == n - n_up)
    z = 1 - 2 * (labels[:, None] >> np.arange(n)[::-1] & 1)
    u, bond = np.nonzero(z[:, 1:] != z[:, :-1])
    v = np.searchsorted(labels, labels[u] ^ 3 << n - 2 - bond)
    diagonal = scipy.sparse.diags_array(z @ h + z[:, 1:] * z[:, :-1] @ Jzz)
    return scipy.sparse.csr_array((J[bond], (u, v)), diagonal.shape) + diagonal, labels


def projected_wegner(H, keep, l):
    """The diagonal at l, with the commutator kept on the pattern of the sparse ``keep``."""
    u, v = keep.nonzero()

    def field(_, y):
        now = scipy.sparse.csr_array((y, (u, v)), H.shape)
        E = now.diagonal()
        eta = scipy.sparse.csr_array((y * (E[u] - E[v]), (u, v)), H.shape)
        return (eta @ now - now @ eta)[u, v]

    return solve_ivp(field, (0, l), H[u, v], "DOP853", rtol=1e-10, atol=1e-11).y[u == v, -1]


def tridiagonal_toda(diagonal, off, l):
    """Both at l, with ``off`` one shorter than ``diagonal``."""

    def field(_, y):
        a, b = np.split(y, [len(diagonal)])
        return np.concatenate([2 * np.diff(np.pad(b**2, 1)), b * np.diff(a)])

    end = solve_ivp(field, (0, l), np.r_[diagonal, off], "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    return np.split(end, [len(diagonal)])


def closed():
    options = {"key": 0, "disorder": 4.0, "bond_disorder": 0.3}
    chain = jf.random_chain(n_sites=17, **options)
    H, _ = sparse_chain(chain, 8)
    expected = projected_wegner(H, H, 0.05)
    for model in chain, jf.random_heisenberg_lattice(shape=17, **options):
        close(jf.flow(model, n_up=8, l_max=0.05, **TIGHT).energies, expected, 1e-7)


def span():
    chain = generic_chain(1, 14)
    H, labels = sparse_chain(chain, 7)
    flipped = labels[:, None] ^ labels
    keep = scipy.sparse.csr_array(flipped < 8 * np.maximum(flipped & -flipped, 1))
    result = jf.flow(chain, scheme=jf.Span(3), n_up=7, l_max=0.05, **TIGHT)
    close(result.energies, projected_wegner(H, keep, 0.05), 1e-7)


def truncated():
    """For the XX chain the lowest order is the Toda flow of one particle's matrix."""
    chain = generic_chain(2, 6000, interacting=False)
    result = jf.flow(chain, "toda", jf.Truncated(1, 2), l_max=0.2, **TIGHT)
    end = tridiagonal_toda(2 * chain.h, chain.J, 0.2)[0] / 2
    terms = result.terms()
    close(np.sort(terms.values[terms.order == 1]), np.sort(end), 1e-6)


def exact():
    chain, times = generic_chain(3, 10), np.linspace(0, 50, 80)
    H, labels = sparse_chain(chain, 5)
    levels, vectors = np.linalg.eigh(H.toarray())
    close(jf.flow(chain, scheme=jf.Exact(), n_up=5).spectrum, levels, 1e-9)
    staggered = all_spins(10)[labels] @ (-1) ** np.arange(10) / 10
    states = np.exp(-1j * np.outer(times, levels)) * vectors[staggered.argmax()] @ vectors.T
    close(jf.imbalance(chain, times, scheme=jf.Exact()), np.abs(states) ** 2 @ staggered, 1e-6)


def windows():
    """A long chain that is cut into pieces of five sites, which the windows hold whole."""
    chain, times = generic_chain(4, 300), np.linspace(0, 20, 30)
    joined = np.arange(299) % 5 != 4
    chain = jf.XXZChain(chain.h, chain.J * joined, chain.Jzz * joined)
    signs, total, imbalance = (-1) ** np.arange(300), 0, 0
    for first in range(0, 300, 5):
        h, J, Jzz, start = (x[first : first + 5] for x in (chain.h, chain.J, chain.Jzz, signs))
        H, labels = sparse_chain(jf.XXZChain(h, J[:4], Jzz[:4]), np.sum(start > 0))
        levels, vectors = np.linalg.eigh(H.toarray())
        memory = all_spins(5)[labels] @ start
        states = np.exp(-1j * np.outer(times, levels)) * vectors[memory.argmax()] @ vectors.T
        imbalance = imbalance + np.abs(states) ** 2 @ memory / 300
        H = np.asarray(jf.XXZChain(h, J[:4], Jzz[:4]).to_matrix())
        total += np.mean(np.linalg.eigvalsh(H) ** 2)
    close(jf.flow(chain, scheme=jf.Windows(6)).i2_diag / total, 1, 1e-7)
    close(jf.imbalance(chain, times, scheme=jf.Windows(6)), imbalance, 1e-6)


def band():
    """Toda's flow of a tridiagonal matrix. Its end would take steps in proportion to the size."""
    bands = np.random.default_rng(0).uniform(-1, 1, (2, 20_000))
    bands[1, -1] = 0
    diagonal, off = tridiagonal_toda(bands[0], bands[1, :-1], 2)
    close(jf.flow_band(bands, l_max=2, **TIGHT).bands, [diagonal, np.r_[off, 0]], 1e-8)


def gradient():
    chain, direction = generic_chain(5, 16), np.linspace(-1, 1, 16)

    @jax.jit
    @jax.value_and_grad
    def level(x):
        moved = jf.XXZChain(chain.h + x * direction, chain.J * (1 + x), chain.Jzz)
        return jf.flow(moved, n_up=8, l_max=0.3, **TIGHT).energies[5000]

    close(level(0.0)[1], (level(1e-4)[0] - level(-1e-4)[0]) / 2e-4, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("check", [closed, span, truncated, exact, windows, band, gradient])
def test_with_default_flags(check):
    env = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    command = [sys.executable, "-m", Path(__file__).stem, check.__name__]
    run = subprocess.run(command, cwd=Path(__file__).parent, env=env, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()


if __name__ == "__main__":
    globals()[sys.argv[1]]()
