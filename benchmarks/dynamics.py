"""The imbalance after a quench: how far each scheme follows it, and at what cost."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import expm_multiply

import jaxflow as jf
from benchmarks.harness import Table, isolated, once

TIMES = np.geomspace(0.1, 1e4, 50)


def quench(chain: jf.XXZChain) -> tuple[Any, np.ndarray, np.ndarray]:
    """The sparse H at half filling, the state up-down-..., and the imbalance of each label."""
    basis = chain.sector(chain.n_sites // 2)
    upper = scipy.sparse.coo_array(
        (chain.hoppings_of(basis), tuple(basis.edges())), (basis.size,) * 2
    )
    H = (
        upper
        + upper.T
        + scipy.sparse.diags_array(np.asarray(chain.energies_of(basis, basis.spins())))
    )
    staggered = (-1) ** np.arange(chain.n_sites) @ basis.spins() / chain.n_sites
    return H.tocsr(), (staggered == 1).astype(complex), staggered


def reach(quick: bool) -> Table:
    n, count = (4, 2) if quick else (12, 8)
    decades = np.array([1, 10, 100, 1e3, 1e4])
    times = (decades[:, None] * [0.4, 0.6, 0.8, 1]).ravel()
    rows = []
    for W in [2.0] if quick else [2.0, 4.0, 8.0, 16.0]:
        chains, exact = jf.random_heisenberg(0, n, W, count), []
        for k in range(count):
            H, start, staggered = quench(chains[k])
            energies, vectors = np.linalg.eigh(H.toarray())
            states = (np.exp(-1j * np.outer(times, energies)) * (start @ vectors)) @ vectors.T
            exact.append(np.abs(states) ** 2 @ staggered)
        for scheme in ["closed"] if quick else ["closed", "span:4"]:
            values = jf.imbalance(chains, times, scheme=scheme, rtol=1e-5, off_tol=1e-6)
            error = (np.asarray(values) - exact).reshape(count, len(decades), -1)
            typical = np.median(np.sqrt(np.mean(error**2, -1)), 0)
            row = {"W": W, "scheme": scheme} | {
                f"t = {t:g}": e for t, e in zip(decades, typical, strict=True)
            }
            late = {
                "late mean, exact": np.mean(exact, 0)[-8:].mean(),
                "flow": float(values[:, -8:].mean()),
            }
            rows.append(row | late)
    return Table(f"Error of one sample's imbalance at N = {n}: median of {count}", rows)


def _long_times(n: int, compare: bool) -> dict[str, Any]:
    chain = jf.random_heisenberg(0, n, 12.0)
    call = partial(jf.imbalance, times=TIMES, rtol=1e-5, off_tol=1e-6)
    if compare:
        call(jf.XXZChain(chain.h, 0, 0))  # compiles, and has nothing to flow
    values, seconds = once(partial(call, chain))
    row = {"N": n, "jaxflow s": seconds}
    if not compare:
        return row

    H, state, staggered = quench(chain)
    short, exact, scipy_time = TIMES[TIMES < 110], [], 0.0
    for dt in np.diff(short, prepend=0):
        state, last = once(partial(expm_multiply, -1j * dt * H, state))
        exact.append(np.abs(state) ** 2 @ staggered)
        scipy_time += last
    scipy_time += last * (TIMES[-1] - short[-1]) / dt
    return row | {
        "SciPy s, extrapolated": scipy_time,
        "speed-up": scipy_time / seconds,
        f"largest error to t = {short[-1]:.0f}": float(
            np.abs(values[: len(short)] - np.array(exact)).max()
        ),
    }


def against_expm_multiply(quick: bool) -> Table:
    cases = [(6, True)] if quick else [(18, True), (20, False)]
    rows = [isolated(_long_times, *case) for case in cases]
    return Table("Closed imbalance at W = 12, for 50 times up to 10,000, with rtol = 1e-5", rows)


TABLES = [reach, against_expm_multiply]
