"""A chain beside a far weaker copy of itself, against arithmetic of 50 digits.

Each number must be right, or be marked by its error or by the status of its flow.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from oracles import MINUS, PLUS, all_spins, operator, sector

import jaxflow as jf

COPY_SIZES = {"closed": 2, "truncated:2,2": 2, "span:3": 3, "windows:5": 3, "clusters:5": 3}
"""The sites of a copy. Each scheme drops nothing within one, so that only a link costs accuracy."""
COPY_SIZES["exact"] = 3
STEPPED = ("closed", "truncated:2,2", "span:3")
WEAKNESS = np.array([1e-2, 1e-2, 1e-3, 1e-4, 1e-4, 1e-6, 1e-8, 1e-9, 1e-10, 1e-10, 1e-11, 1e-12])
"""The scale of the weak copy in each draw."""
IS_LINKED = np.arange(len(WEAKNESS)) % 2 == 1
HAS_UNIFORM_FIELD = np.arange(len(WEAKNESS)) % 3 == 0


class Draws(NamedTuple):
    chains: jf.XXZChain
    weak_flips: np.ndarray
    """Slopes are taken by the logarithm of these."""
    exact: np.ndarray
    """The shape is (draw, quantity, site). The quantities are those of ``magnetizations``."""
    slopes: np.ndarray


def neel(n_sites):
    return np.resize([1, -1], n_sites)


def precise_magnetizations(h, J, Jzz, time):
    """<Z_i> in the eigenstate nearest to Neel's, and after a quench at ``time`` and at infinity."""
    n = len(h)
    rows = sector(n, n // 2)
    spins = all_spins(n)[rows].astype(int)
    H = np.diag(spins @ h + (spins[:, 1:] * spins[:, :-1]) @ Jzz)
    for i in range(n - 1):
        hop = operator(n, {i: PLUS, i + 1: MINUS})[np.ix_(rows, rows)].astype(int)
        H = H + (hop + hop.T) * J[i]
    energies, V = mpmath.eigsy(mpmath.matrix(H.tolist()))
    V = np.array(V.tolist())
    overlaps = V[(spins == neel(n)).all(1)][0]
    in_each = (V**2).T @ spins
    state = V @ (overlaps * np.array([mpmath.expj(-E * time) for E in energies]))
    weights = overlaps**2
    return np.array([in_each[np.argmax(weights)], abs(state) ** 2 @ spins, weights @ in_each])


@functools.cache
def draws(size, dtype):
    rng, count = np.random.default_rng(36), len(WEAKNESS)
    fields = np.array([1.2, -0.7, 0.5])[:size] + rng.uniform(-0.2, 0.2, (count, size))
    flips, zz = rng.uniform(0.3, 0.7, (count, size - 1)), rng.uniform(-0.2, 0.2, (count, size - 1))
    weak = WEAKNESS[:, None]
    link = IS_LINKED[:, None] * weak * rng.uniform(0.3, 1, (count, 1))
    # The field leaves the weak copy three digits of its own fields, where it has that many.
    uniform = HAS_UNIFORM_FIELD[:, None] * np.minimum(1e-3 * weak / np.finfo(dtype).eps, 1e6)
    h = (np.hstack([fields, weak * fields]) + uniform).astype(dtype)
    J = np.hstack([flips, link, weak * flips]).astype(dtype)
    Jzz = np.hstack([zz, 0 * link, weak * zz]).astype(dtype)
    weak_flips = J * (np.arange(2 * size - 1) >= size)

    exact, slopes, precise = [], [], np.vectorize(lambda x: mpmath.mpf(float(x)), [object])
    with mpmath.workdps(50):
        for k, step in enumerate(1e-15 * precise(weak_flips)):
            arguments = precise(Jzz[k]), float(time_of(WEAKNESS[k], dtype))
            here = precise_magnetizations(precise(h[k]), precise(J[k]), *arguments)
            moved = precise_magnetizations(precise(h[k]), precise(J[k]) + step, *arguments)
            exact.append(here)
            slopes.append((moved - here) * 1e15)
    return Draws(
        jf.XXZChain(h, J, Jzz), weak_flips, np.array(exact, float), np.array(slopes, float)
    )


def time_of(weakness, dtype):
    """A time by which the weak copy has moved."""
    return np.asarray(2 / weakness, dtype)


def magnetizations(chains, scheme):
    """The values in an eigenstate, at a late time and at infinity, and the error of each."""
    options = {"adjoint": "forward"} if scheme in STEPPED else {}
    state = neel(chains.n_sites)
    result = jf.flow(chains, scheme=scheme, **options)
    labelled = jf.in_eigenstates(result, state, "magnetization")["magnetization"]
    times = np.append(time_of(WEAKNESS, chains.dtype), np.inf)
    quench = jf.evolve(chains, state, times, "magnetization", scheme, **options)["magnetization"]

    def three(in_state, in_time):
        own = np.arange(len(WEAKNESS))
        return jnp.stack([in_state, in_time[own, own], in_time[:, -1]], 1)

    errors = three(labelled.scheme_error, quench.scheme_error)
    resolved = three(labelled.resolved, quench.resolved)
    return three(labelled.values, quench.values), (errors, resolved)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxflow.ConvergenceWarning")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("scheme", COPY_SIZES)
def test_each_number_is_right_or_marked(scheme, dtype):
    size = COPY_SIZES[scheme]
    chains, weak_flips, exact, exact_slopes = draws(size, dtype)

    def of_flips(J):
        return magnetizations(jf.XXZChain(chains.h, J, chains.Jzz), scheme)

    values, slopes, (errors, resolved) = jax.jvp(of_flips, (chains.J,), (weak_flips,), has_aux=True)
    resolved = np.asarray(resolved)
    wrong_by, slope_wrong_by = np.abs(values - exact), np.abs(slopes - exact_slopes)

    noise = 1e-5 if dtype is np.float64 else 1e-3
    # An approximate scheme misses a shift of second order in the link.
    dropped = (scheme != "exact") * (IS_LINKED * WEAKNESS)[:, None, None]
    assert not np.any(resolved & ~(wrong_by <= 3 * errors + noise + dropped))
    assert not np.any(resolved & ~(slope_wrong_by <= 10 * (errors + noise + dropped)))

    in_reach = (1e-10 if dtype is np.float64 else 1e-3) <= WEAKNESS
    if scheme == "exact":
        assert resolved[in_reach].all()
    if scheme == "exact" and dtype is np.float64:
        assert wrong_by[in_reach].max() < 1e-4 and slope_wrong_by[in_reach].max() < 1e-3
    assert resolved[0].all(), "marking everything would pass too"
