"""The imbalance after a quench: how far each scheme follows it, and at what cost."""

import importlib.util
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import expm_multiply

import jaxflow as jf
from benchmarks.errors import KEPT
from benchmarks.harness import Table, isolated, once, timed
from benchmarks.quench import by_chebyshev, by_diagonalization, sparse_quench

TIMES = np.geomspace(0.1, 1e4, 50)
LOOSE = {"rtol": 1e-5, "off_tol": 1e-6}


def reach(quick: bool) -> Table:
    n, count = (4, 2) if quick else (12, 12)
    decades = np.array([1, 10, 100, 1e3, 1e4])
    times = (decades[:, None] * [0.4, 0.6, 0.8, 1]).ravel()
    rows = []
    for W in [4.0] if quick else [4.0, 8.0, 16.0]:
        chains = jf.random_heisenberg(0, n, W, count)
        exact = np.array([by_diagonalization(chains[k], times) for k in range(count)])
        for scheme in ["closed"] if quick else ["closed", "span:4", "windows:6", "windows:8"]:
            options = {} if scheme.startswith("windows") else LOOSE
            values = np.asarray(jf.imbalance(chains, times, scheme=scheme, **options))
            error = (values - exact).reshape(count, len(decades), -1)
            typical = np.median(np.sqrt(np.mean(error**2, -1)), 0)
            by_time = {f"t = {t:g}": e for t, e in zip(decades, typical, strict=True)}
            rows.append({"W": W, "scheme": scheme} | by_time | {"late bias": error[:, -2:].mean()})
    return Table(f"Error of one sample's imbalance at N = {n}: median of {count}", rows)


def against_exact_evolution(quick: bool) -> Table:
    chain = jf.random_heisenberg(0, 4 if quick else 18, 12.0)
    early = TIMES[TIMES < 110]
    exact, rows = by_chebyshev(chain, early), []
    for scheme, options in {"windows:2" if quick else "windows:8": {}, "closed": LOOSE}.items():
        call = partial(jf.imbalance, times=TIMES, scheme=scheme, **options)
        call(jf.XXZChain(chain.h, 0, 0))  # compiles, and has nothing to flow
        values, seconds = once(partial(call, chain))
        error = float(np.abs(values[: len(early)] - exact).max())
        rows.append(
            {"method": scheme, "s": seconds, f"largest error to t = {early[-1]:.0f}": error}
        )
    H, imbalance = sparse_quench(chain)
    span, start = 10.0, (imbalance == 1).astype(complex)
    for name, call in {
        "Chebyshev": partial(by_chebyshev, chain, np.array([10 * span])),
        "expm_multiply": partial(expm_multiply, -1j * span * H, start),
    }.items():
        seconds = once(call)[1] * TIMES[-1] / (10 * span if name == "Chebyshev" else span)
        rows.append({"method": f"{name}, extrapolated", "s": seconds})
    for row in rows:
        row["over the first"] = row["s"] / rows[0]["s"]
    return Table(f"One chain of {chain.n_sites} sites at W = 12, for 50 times up to 10,000", rows)


def _large(shape: int | tuple[int, int], W: float, width: int | tuple[int, int]) -> dict[str, Any]:
    draw = jf.random_heisenberg if isinstance(shape, int) else jf.random_heisenberg_lattice
    model, scheme = draw(0, shape, W), jf.Windows(width)
    call = partial(jf.imbalance, model, TIMES, scheme=scheme, with_error=True)
    (_, error), seconds = timed(call)
    row = {"sites": str(model.basis.lattice), "W": W, "scheme": str(scheme), "s": seconds}
    return row | {f"estimate at t = {t:g}": float(np.interp(t, TIMES, error)) for t in (10, 100)}


def large_systems(quick: bool) -> Table:
    cases = [(100, 8.0, 8), (1000, 8.0, 8), ((10, 10), 20.0, (3, 3))]
    rows = [isolated(_large, *case) for case in ([(6, 8.0, 2)] if quick else cases)]
    return Table("The imbalance and its error at 50 times, each in a new process", rows)


def _tebd(chain: jf.XXZChain, times: np.ndarray, dt: float, order: int) -> tuple[np.ndarray, int]:
    """The imbalance by steps of that order, and the largest bond dimension."""
    import tenpy

    n, signs = chain.n_sites, (-1) ** np.arange(chain.n_sites)
    couplings = {"Jxx": 1.0, "Jz": 1.0, "hz": -2 * np.asarray(chain.h)}
    model = tenpy.XXZChain({"L": n, "bc_MPS": "finite", "sort_charge": True} | couplings)
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    truncation = {"chi_max": 64, "svd_min": 1e-6}
    engine = tenpy.TEBDEngine(psi, model, {"order": order, "trunc_params": truncation})
    values = []
    for steps in np.diff(np.round(times / dt), prepend=0):
        engine.run_evolution(int(steps), dt)
        values.append(2 * signs @ psi.expectation_value("Sz") / n)
    return np.array(values), max(psi.chi)


def kept_tebd(chain: jf.XXZChain, times: np.ndarray) -> np.ndarray:
    """The judge takes steps of the fourth order. That is slow, so its answer is kept."""
    path = KEPT / f"TEBD, {chain.n_sites} sites.npy"
    if not path.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        np.save(path, _tebd(chain, times, 0.125, 4)[0])
    return np.load(path)


def against_tebd(quick: bool) -> Table:
    if importlib.util.find_spec("tenpy") is None:
        return Table("TEBD", [{"skipped": "install the extra 'peers'"}])
    chain = jf.random_heisenberg(0, 4 if quick else 50, 8.0)
    times = np.arange(1.0, 3 if quick else 101)
    judge = _tebd(chain, times, 0.125, 4)[0] if quick else kept_tebd(chain, times)
    short = jf.XXZChain(chain.h[:8], 0.5, 0.25)
    judges_error = np.abs(_tebd(short, times, 0.125, 4)[0] - by_diagonalization(short, times)).max()
    # Later steps cost more, so this understates the time of the whole run.
    early = times[: max(len(times) // 5, 1)]
    (coarse, _), early_seconds = once(partial(_tebd, chain, early, 0.05, 2))
    their_seconds = early_seconds * len(times) / len(early)
    rows = [
        {"method": f"the judge, on {short.n_sites} sites", "largest error": float(judges_error)},
        {"method": f"TEBD, order 2, dt = 0.05, from t <= {early[-1]:g}", "s": their_seconds},
    ]
    rows[1]["largest error"] = float(np.abs(coarse - judge[: len(early)]).max())
    for width, tolerance in [(2, None)] if quick else [(8, None), (6, 1e-3)]:
        options = {"scheme": jf.Windows(width), "tolerance": tolerance, "with_error": True}
        (values, error), seconds = timed(partial(jf.imbalance, chain, times, **options), 1)
        row = {"method": f"tolerance={tolerance}" if tolerance else f"Windows({width})"}
        row |= {"s": seconds, "largest error": float(np.abs(values - judge).max())}
        rows.append(row | {"estimate": float(error.max()), "speed-up": their_seconds / seconds})
    title = f"The imbalance of {chain.n_sites} sites at W = 8 up to t = 100, against TeNPy's TEBD"
    return Table(title, rows)


TABLES = [reach, against_exact_evolution, large_systems, against_tebd]
