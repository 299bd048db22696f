"""The scheduled solver: its time, its labels, its locality, and its peer."""

from functools import partial
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxflow as jf
from benchmarks import peer
from benchmarks.harness import Table, isolated, on_one_core, once, rms
from benchmarks.loops import loop_tests
from jaxflow.solver import rough


def _against_eigh(n: int, W: float, count: int) -> dict[str, Any]:
    chains = jf.random_heisenberg(0, n, W, count)
    matrices = np.asarray(chains.to_matrix(n // 2))
    calls = [
        partial(jf.flow, chains, scheme="exact", n_up=n // 2),
        partial(np.linalg.eigh, matrices),
        lambda: [peer.labelled_levels(H) for H in matrices],
    ]
    steps = float(calls[0]().steps.mean())
    seconds = [[once(call)[1] for call in calls] for _ in range(3 if n > 10 else 7)]
    ours, eigh, labelled = np.median(seconds, 0) / count
    row = {"N": n, "W": W, "steps": steps, "Exact ms": 1e3 * ours, "eigh ms": 1e3 * eigh}
    return row | {"over eigh": ours / eigh, "over eigh with labels": ours / labelled}


def against_eigh(quick: bool) -> Table:
    sizes = [(8, 64), (10, 8), (12, 2)]
    cases = [(4, 8.0, 2)] if quick else [(n, W, count) for n, count in sizes for W in (8.0, 3.0)]
    rows = [on_one_core(_against_eigh, *case) for case in cases]
    return Table("Exact at half filling, on one core", rows)


def _gain_of_bands(n: int, count: int) -> dict[str, Any]:
    batches = {W: jf.random_heisenberg(0, n, W, count) for W in (8.0, 3.0)}

    def compiled() -> Any:
        jax.clear_caches()
        levels = jax.jit(lambda chains: jf.flow(chains, scheme="exact", n_up=n // 2).energies)
        return levels.lower(batches[8.0]).compile()

    with mock.patch.object(rough, "_WIDE", np.inf):
        without_bands = compiled()
    programs = compiled(), without_bands
    row: dict[str, Any] = {"N": n}
    for W, chains in batches.items():
        rounds = [[once(partial(x, chains)) for x in programs] for _ in range(3 if n > 10 else 9)]
        row[f"time at W = {W:g}"] = float(np.median([a / b for (_, a), (_, b) in rounds]))
        (ours, _), (theirs, _) = rounds[0]
        row[f"largest change of a level at W = {W:g}"] = float(np.abs(ours - theirs).max())
    return row


def bands(quick: bool) -> Table:
    cases = [(4, 2)] if quick else [(10, 12), (12, 2)]
    rows = [on_one_core(_gain_of_bands, *case) for case in cases]
    return Table("Exact with its late steps in bands over Exact without, on one core", rows)


def labels(quick: bool) -> Table:
    generators = ["tangent", "sign", "white:0.3", "powerlaw:0.5,0.1"]
    cases = [("wegner", 8, 8.0, 96), ("wegner", 8, 3.0, 64), ("wegner", 10, 8.0, 16)]
    cases += [("wegner", 10, 3.0, 8), *((generator, 7, 5.0, 32) for generator in generators)]
    solvers = {"Scheduled()": None, "Scheduled(4)": jf.Scheduled(4), "Capped()": jf.Capped()}
    rows = []
    for generator, n, W, count in [("wegner", 4, 8.0, 2)] if quick else cases:
        chains = jf.random_heisenberg(0, n, W, count)
        flow = partial(jf.flow, chains, generator, "exact", n // 2)
        tight = flow(solver="unitary", rtol=1e-5)
        row = {"generator": generator, "N": n, "W": W, "samples": count}
        for name, solver in solvers.items():
            same = np.abs(flow(solver=solver).energies - tight.energies)[tight.converged] < 1e-7
            row[name] = f"{100 * same.mean():.1f}%"
        rows.append(row)
    return Table("Levels that get the label of the unitary solver at rtol = 1e-5", rows)


def _cut_in_the_middle(model: Any) -> Any:
    half = model.n_sites // 2
    if isinstance(model, jf.XXZChain):
        kept = np.arange(model.n_sites - 1) != half - 1
        return jf.XXZChain(model.h, model.J * kept, model.Jzz * kept)
    terms = [(x, rows, c * (np.ptp(rows // half, axis=1) == 0)) for x, rows, c in model.terms]
    return type(model)(model.n_sites, terms)


def cut_chains(quick: bool) -> Table:
    n, width, count = (4, 3, 2) if quick else (10, 6, 1000)
    draws = [jf.random_heisenberg, jf.random_ising, jf.random_fermions]
    rows = []
    for draw in draws[:1] if quick else draws:
        for W in 2.0, 4.0, 8.0:
            row = {"model": draw.__name__, "W": W}
            for solver in ["scheduled"] + ["capped"] * (draw is jf.random_heisenberg):
                model = _cut_in_the_middle(draw(0, n, W, count))
                H = jf.flow(model, scheme=jf.Windows(width), solver=solver).hamiltonian
                across = [bool(x) and x[0] < n // 2 <= x[-1] for x in H.catalogue.products]
                largest = np.abs(np.asarray(H.coefficients)[:, across]).max(-1)
                row[solver] = int(np.sum(~(largest <= 1e-6)))
            rows.append(row)
    title = f"Of {count} cut chains, those that Windows({width}) joins by a coupling above 1e-6"
    return Table(title, rows)


def locality(quick: bool) -> Table:
    n, count = (4, 2) if quick else (9, 64)
    rows = []
    for W in [4.0] if quick else [3.0, 4.0, 8.0]:
        chains = jf.random_heisenberg(0, n, W, count)
        flow = partial(jf.flow, chains, scheme="exact")
        tight = peer.typical_couplings(flow(solver="unitary").energies)
        for method, energies in {"flow": flow().energies, "peer": peer.energies(chains)}.items():
            ratios = peer.typical_couplings(energies) / tight
            rows.append({"W": W, "method": method} | {str(d): x for d, x in enumerate(ratios, 1)})
    return Table(f"Typical couplings of {n} sites by distance, over the tight flow's", rows)


def windows(quick: bool) -> Table:
    n, width, count = (4, 3, 2) if quick else (12, 8, 64)
    rows = []
    for W in [4.0] if quick else [3.0, 4.0, 8.0]:
        chains = jf.random_heisenberg(0, n, W, count)
        exact = jf.exact_spectrum(chains, n // 2)
        flow = partial(jf.flow, chains, scheme=jf.Windows(width))
        calls = {solver: partial(flow, solver=solver) for solver in ("scheduled", "capped")}
        calls["peer"] = partial(peer.by_windows, chains, width)
        row: dict[str, Any] = {"W": W}
        for name, call in calls.items():
            if not rows:
                call()
            found, seconds = once(call)
            levels = np.asarray(getattr(found, "energies", found))[:, chains.sector(n // 2).labels]
            row[f"{name} ms"] = 1e3 * seconds / count
            row[f"{name} error"] = rms(np.sort(levels) - exact)
        rows.append(row)
    return Table(f"Windows({width}) on {n} sites: the median of {count} chains", rows)


def _long_chain(width: int, n: int, count: int) -> dict[str, Any]:
    chains, flow = (
        jf.random_heisenberg(0, n, 8.0, count),
        partial(jf.flow, scheme=jf.Windows(width)),
    )
    flow(jf.XXZChain(chains.h, 0, 0))
    result, seconds = once(partial(flow, chains))
    decay = jf.coupling_decay(result)
    row = {"width": width, "N": n, "s each": seconds / count}
    return row | {"resolved distance": int(decay.distance[decay.resolved].max(initial=0))}


def wide_windows(quick: bool) -> Table:
    cases = [(3, 5, 2)] if quick else [(10, 20, 1), (12, 14, 1)]
    return Table("One chain at W = 8 by Windows", [isolated(_long_chain, *case) for case in cases])


def reach_of_width(quick: bool) -> Table:
    n, width, count = (5, 4, 2) if quick else (13, 12, 2)
    chains = jf.random_heisenberg(0, n, 8.0, count)
    ours, exact = (
        jf.coupling_decay(jf.flow(chains, scheme=x)) for x in (jf.Windows(width), "exact")
    )
    ratios = ours.typical.mean / exact.typical.mean[: width - 1]
    row = {str(d): float(x) for d, x in enumerate(ratios, 1)}
    return Table(f"Typical couplings by Windows({width}) over Exact's, on {n} sites", [row])


def host_waits(quick: bool) -> Table:
    n, width = (4, 3) if quick else (60, 8)
    rows = []
    for W in [8.0] if quick else [8.0, 3.0]:
        with mock.patch.object(jax, "default_backend", lambda: "gpu"):
            chain = jf.random_heisenberg(0, n, W)
            tests = loop_tests(lambda x: jf.flow(x, scheme=jf.Windows(width)).i2_off, chain)
        rows.append({"W": W, "loop tests": tests})
    return Table(f"The loop tests of a GPU's program for Windows({width}) on {n} sites", rows)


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


TABLES = [
    against_eigh,
    bands,
    labels,
    cut_chains,
    locality,
    windows,
    wide_windows,
    reach_of_width,
    host_waits,
    error_against_time,
]
