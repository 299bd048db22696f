"""The capped solver: its time, its labels, and what it does for Windows."""

from functools import partial
from typing import Any

import numpy as np

import jaxflow as jf
from benchmarks.harness import Table, isolated, on_one_core, once, rms


def _against_eigh(n: int, count: int) -> dict[str, Any]:
    chains = jf.random_heisenberg(0, n, 8.0, count)
    calls = [
        partial(jf.flow, chains, scheme="exact", n_up=n // 2),
        partial(np.linalg.eigh, np.asarray(chains.to_matrix(n // 2))),
    ]
    steps = float(calls[0]().steps.mean())
    ours, theirs = np.median([[once(call)[1] for call in calls] for _ in range(7)], 0) / count
    row = {"N": n, "steps": steps, "Exact ms": 1e3 * ours, "eigh ms": 1e3 * theirs}
    return row | {"ratio": ours / theirs}


def against_eigh(quick: bool) -> Table:
    cases = [(4, 2)] if quick else [(8, 64), (10, 8)]
    rows = [on_one_core(_against_eigh, *case) for case in cases]
    return Table("Exact at half filling and W = 8, on one core", rows)


def labels(quick: bool) -> Table:
    generators = ["tangent", "sign", "white:0.3", "powerlaw:0.5,0.1", "white"]
    cases = [("wegner", 8, 8.0, 96), ("wegner", 8, 3.0, 64), ("wegner", 10, 8.0, 8)]
    cases += [("wegner", 10, 3.0, 8), *((generator, 7, 5.0, 16) for generator in generators)]
    rows = []
    for generator, n, W, count in [("wegner", 4, 8.0, 2)] if quick else cases:
        chains = jf.random_heisenberg(0, n, W, count)
        flow = partial(jf.flow, generator=generator, scheme="exact", n_up=n // 2)
        ends = []
        for options in {"solver": "capped"}, {"solver": "unitary", "rtol": 1e-5}:
            flow(jf.XXZChain(chains.h, 0, 0), **options)
            ends.append(once(partial(flow, chains, **options)))
        (fast, seconds), (tight, tight_seconds) = ends
        same = np.abs(fast.energies - tight.energies)[tight.converged] < 1e-7
        row = {"generator": generator, "N": n, "W": W, "samples": count}
        rows.append(
            row | {"% same": f"{100 * same.mean():.1f}", "speed-up": tight_seconds / seconds}
        )
    return Table("Levels that get the label of the unitary solver at rtol = 1e-5", rows)


def _windows(width: int, n: int, count: int, compare: bool) -> dict[str, Any]:
    chains, scheme = jf.random_heisenberg(0, n, 8.0, count), jf.Windows(width)
    row: dict[str, Any] = {"width": width, "N": n, "chains": count}
    for solver in ["capped", "unitary"] if compare else ["capped"]:
        flow = partial(jf.flow, scheme=scheme, solver=solver)
        flow(jf.XXZChain(chains.h, 0, 0))
        result, seconds = once(partial(flow, chains))
        row[f"{solver} s each"] = seconds / count
        if n <= 14:
            row[f"{solver} error"] = rms(_half_filled(result) - _exact(chains))
    if compare:
        row["speed-up"] = row["unitary s each"] / row["capped s each"]
    else:
        row["estimated error"] = float(np.median(jf.estimate_error(result, reference="narrower")))
    return row


def _half_filled(result: jf.FlowResult) -> np.ndarray:
    return np.sort(result.energy(result.basis.largest_sector().spins().T))


_EXACT: dict[tuple[int, ...], Any] = {}


def _exact(chains: jf.XXZChain) -> Any:
    """The half-filled spectra of the first chains of seed 0."""
    if chains.h.shape not in _EXACT:
        _EXACT[chains.h.shape] = jf.exact_spectrum(chains, chains.n_sites // 2)
    return _EXACT[chains.h.shape]


def windows(quick: bool) -> Table:
    cases = [(8, 12, 40, True), (8, 14, 12, True), (8, 1000, 1, True), (10, 20, 4, False)]
    rows = [isolated(_windows, *case) for case in ([(3, 5, 2, True)] if quick else cases)]
    return Table("Windows at W = 8 by the capped and by the unitary solver", rows)


def error_against_time(quick: bool) -> Table:
    n, count = (6, 2) if quick else (14, 8)
    schemes = ["closed", "truncated:2,3", "truncated:3,4", "span:3", "span:4", "span:5"]
    schemes += [f"windows:{width}" for width in (4, 6, 8, 10)]
    chains = jf.random_heisenberg(0, n, 8.0, count)
    exact, dense_seconds = once(partial(jf.exact_spectrum, chains, n // 2))
    rows = []
    for scheme in schemes[:1] if quick else schemes:
        loose = {"rtol": 1e-6, "off_tol": 1e-6} if not scheme.startswith("windows") else {}
        flow = partial(jf.flow, scheme=scheme, n_up=n // 2, **loose)
        flow(jf.XXZChain(chains.h, 0, 0))
        result, seconds = once(partial(flow, chains))
        rows.append(
            {"method": scheme, "s each": seconds / count, "error": rms(result.spectrum - exact)}
        )
    rows.append({"method": "eigvalsh", "s each": dense_seconds / count})
    title = f"Spectrum error against time at N = {n}, W = 8, half filling; median of {count}"
    return Table(title, rows)


TABLES = [against_eigh, labels, windows, error_against_time]
