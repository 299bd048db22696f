"""The closed flow at half filling and W = 8, against SciPy and LAPACK."""

from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import jaxflow as jf
from benchmarks.harness import Table, dense_diagonalization, on_one_core, once, rms, timed
from jaxflow.spins.basis import Basis


def scipy_flow(
    chain: jf.XXZChain, generator: str, logarithmic: bool, l_max: float
) -> tuple[np.ndarray, float]:
    """Energies by RK45 on a NumPy edge list, and the seconds inside ``solve_ivp``."""
    basis = chain.sector(chain.n_sites // 2)
    u, v = (index.astype(np.intp) for index in basis.edges())
    size, J0 = basis.size, np.asarray(chain.hoppings_of(basis))
    twice_J0_squared = 2 * J0**2

    def field(_: float, y: np.ndarray) -> np.ndarray:
        d, off = y[u] - y[v], y[size:]
        dg = d * d if generator == "wegner" else d
        flux = twice_J0_squared * np.exp(2 * off) if logarithmic else 2 * off * off
        flux = flux * d if generator == "wegner" else flux
        dE = np.bincount(u, flux, size) - np.bincount(v, flux, size)
        return np.concatenate([dE, -dg if logarithmic else -dg * off])

    y0 = np.concatenate([chain.energies_of(basis, basis.spins()), 0 * J0 if logarithmic else J0])
    solve = partial(solve_ivp, field, (0, l_max), y0, rtol=1e-8, atol=1e-8, t_eval=[l_max])
    return once(lambda: solve().y[:size, 0])


def against_scipy(quick: bool) -> Table:
    cases = [
        ("wegner", 20.0, 12, 128, False),
        ("wegner", 20.0, 12, 128, True),
        ("wegner", 20.0, 16, 8, True),
        ("toda", 200.0, 12, 16, False),
    ]
    rows = []
    for generator, l_max, n, count, logarithmic in cases:
        n, count = (6, 4) if quick else (n, count)
        chains = jf.random_heisenberg(0, n, 8.0, count)
        flow = partial(jf.flow, generator=generator, n_up=n // 2, l_max=l_max, off_tol=0)
        truth = flow(chains[:4], rtol=1e-12).energies
        baseline = [scipy_flow(chains[k], generator, logarithmic, l_max) for k in range(4)]
        theirs = np.array([energies for energies, _ in baseline])
        # The norms differ, so tighten ours until it is as accurate as SciPy at 1e-8.
        for tolerance in (1e-8, 5e-9, 3e-9, 2e-9, 1e-9, 5e-10, 2e-10, 1e-10):
            ours = flow(chains[:4], rtol=tolerance).energies
            if rms(ours - truth) <= rms(theirs - truth):
                break
        calls = [partial(flow, chains, rtol=rtol) for rtol in (1e-8, tolerance)]
        rounds = []
        for _ in range(3):  # in turn, so that a drift of the machine hits both sides
            slow = [scipy_flow(chains[k], generator, logarithmic, l_max)[1] for k in range(4)]
            rounds.append([np.mean(slow), *(once(call)[1] / count for call in calls)])
        scipy_time, nominal, equal = np.median(rounds, 0)
        rows.append(
            {
                "case": f"{generator} to l = {l_max:g}, N = {n}",
                "SciPy's J": "log" if logarithmic else "plain",
                "SciPy ms": 1e3 * scipy_time,
                "jaxflow ms": 1e3 * nominal,
                "speed-up": scipy_time / nominal,
                "agreement": rms(flow(chains[:4]).energies - theirs),
                "SciPy error": rms(theirs - truth),
                "rtol to match": tolerance,
                "error then": rms(ours - truth),
                "speed-up then": scipy_time / equal,
            }
        )
    return Table("Closed flow against SciPy's RK45, for each realization", rows)


def against_eigvalsh(quick: bool) -> Table:
    n = 6 if quick else 16
    exact, dense_time = dense_diagonalization(n)
    result, seconds = timed(partial(jf.flow, jf.random_heisenberg(0, n, 8.0, 8), n_up=n // 2))
    row = {
        "N": n,
        "eigvalsh s": dense_time,
        "jaxflow s": seconds / 8,
        "speed-up": dense_time / (seconds / 8),
        "spectrum error": rms(result.spectrum[0] - exact),
    }
    return Table("Wegner to convergence against dense diagonalization", [row])


def _one_size(n: int) -> dict[str, Any]:
    edges = (n - 1) * Basis(n, n_up=n // 2).count(2)
    chains = jf.random_heisenberg(0, n, 8.0, 1 if n > 20 else 2 * max(1, 200_000 // edges))
    jf.flow(chains[:1], n_up=n // 2, l_max=0.0, off_tol=0)
    result, seconds = once(partial(jf.flow, chains, n_up=n // 2, l_max=1e20))
    return {
        "N": n,
        "edges": edges,
        "converged": f"{result.converged.sum()}/{result.converged.size}",
        "s each": seconds / len(chains.h),
        "ns per edge and evaluation": 1e9 * seconds / (edges * 6 * int(result.steps.sum())),
    }


def scaling(quick: bool) -> Table:
    rows = [on_one_core(_one_size, n) for n in ([10] if quick else range(10, 27, 2))]
    return Table("Wegner to convergence against the size, on one core", rows)


TABLES = [against_scipy, against_eigvalsh, scaling]
