"""Whether the estimated errors of the dynamics cover the true ones."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import jaxflow as jf
from benchmarks import answers
from benchmarks.harness import Table, on_one_core, once, timed

TIMES = np.geomspace(1, 1000, 10)
KEPT = Path("benchmark-results/answers")
"""The exact answers take a quarter of an hour, so they are kept here."""


class Ensemble(NamedTuple):
    family: str
    name: str
    draw: Callable[[], Any]
    exactly: Callable[[Any, np.ndarray], answers.Answers]
    width: int


def _chains(
    family: str, n: int, count: int, cases: list[dict[str, Any]], exactly: Callable, **more: float
) -> Iterator[Ensemble]:
    for case in cases:
        name = " ".join(f"{key} {value}" for key, value in case.items())
        draw = partial(jf.random_chain, 0, n, realizations=count, **case, **more)
        yield Ensemble(family, name, draw, exactly, 8)


def ensembles(quick: bool) -> Iterator[Ensemble]:
    if quick:
        draw = partial(jf.random_chain, 0, 4, 8.0, 2, anisotropy=0)
        yield Ensemble("XX, 4 sites", "quick", draw, answers.of_free_fermions, 2)
        return
    free = [{"disorder": W} for W in (0.5, 1.0, 2.0, 4.0, 8.0)]
    free += [{"disorder": W, "fields": "quasiperiodic"} for W in (0.8, 2.0, 4.0)]
    free += [{"disorder": 0.5, "tilt": tilt} for tilt in (0.5, 2.0)]
    yield from _chains("XX, 100 sites", 100, 16, free, answers.of_free_fermions, anisotropy=0)
    for W in 10.0, 20.0, 60.0:
        draw = partial(jf.random_fermions, 0, (8, 8), W, 8, interaction=0)
        yield Ensemble("free fermions, 8 x 8", f"disorder {W}", draw, answers.of_free_fermions, 3)
    cases = [{"disorder": W} for W in (2.0, 4.0, 8.0)]
    cases += [{"disorder": W, "fields": "quasiperiodic"} for W in (3.0, 6.0)]
    cases += [{"disorder": 1.0, "tilt": tilt} for tilt in (1.0, 2.5)]
    yield from _chains("Heisenberg, 16 sites", 16, 16, cases, answers.of_state_vectors)
    yield from _chains("Heisenberg, 12 sites", 12, 8, cases, answers.of_all_levels)
    for W in 1.0, 2.0, 4.0:
        draw = partial(jf.random_ising, 0, 14, W, 12)
        yield Ensemble("Ising, 14 sites", f"disorder {W}", draw, answers.of_state_vectors, 8)
        draw = partial(jf.random_ising, 0, 10, W, 8)
        yield Ensemble("Ising, 10 sites", f"disorder {W}", draw, answers.of_all_levels, 6)


def _one_answer(ensemble: Ensemble, k: int) -> answers.Answers:
    with threadpool_limits(1):
        return ensemble.exactly(ensemble.draw()[k], TIMES)


def exact_answers(ensemble: Ensemble, quick: bool = False) -> answers.Answers:
    path = KEPT / f"{ensemble.family}, {ensemble.name}.npz"
    count = ensemble.draw().batch_shape[0]
    if path.exists():
        return {name: kept[:count] for name, kept in np.load(path).items()}
    if quick or ensemble.exactly is answers.of_free_fermions:
        each = [_one_answer(ensemble, k) for k in range(count)]
    else:
        with ProcessPoolExecutor(mp_context=multiprocessing.get_context("forkserver")) as pool:
            each = list(pool.map(partial(_one_answer, ensemble), range(count)))
    found = {name: np.array([one[name] for one in each]) for name in each[0]}
    if not quick:
        KEPT.mkdir(parents=True, exist_ok=True)
        np.savez(path, **found)
    return found


def by_jaxflow(name: str, models: Any, scheme: jf.Windows) -> jf.Estimate:
    spins = models.basis.lattice.checkerboard()
    wanted = (name, answers.pairs_of(models)) if name == "correlation" else name
    return jf.evolve(models, spins, TIMES, {name: wanted}, scheme)[name]


def coverage(quick: bool) -> Table:
    counts: dict[tuple[str, str], np.ndarray] = {}
    for ensemble in ensembles(quick):
        models, scheme = ensemble.draw(), jf.Windows(ensemble.width)
        for name, exact in list(exact_answers(ensemble, quick).items())[: 1 if quick else None]:
            found = by_jaxflow(name, models, scheme)
            curve, values, estimate = found.average(), found.values, found.scheme_error
            covered = np.abs(curve.mean - exact.mean(0)) <= curve.scheme_error + 1e-11
            true = np.abs(values - exact)
            marks = (
                curve.resolved,
                curve.resolved & covered,
                true > 0.01,
                true > np.maximum(0.01, 3 * estimate),
            )
            counted = np.array([curve.mean.size, *(np.sum(mark) for mark in marks)])
            counts[ensemble.family, name] = counts.get((ensemble.family, name), 0) + counted
    rows = [
        {
            "systems": family,
            "observable": name,
            "means resolved": f"{resolved / means:.0%}",
            "of those covered": f"{covered / max(resolved, 1):.1%}",
            "values off by 0.01": int(off),
            "of those by 3 estimates": f"{missed / max(off, 1):.1%}",
        }
        for (family, name), (means, resolved, covered, off, missed) in counts.items()
    ]
    return Table("Estimated errors against exact answers, at ten times up to 1,000", rows)


def resolved_means(quick: bool) -> Table:
    n, count, width = (4, 2, 2) if quick else (50, 200, 8)
    times = np.array([*np.geomspace(0.1, 300, 15), 500, 1000])
    rows = []
    for model, anisotropy, W in (
        ("Heisenberg", 1, 8),
        ("Heisenberg", 1, 4),
        ("Heisenberg", 1, 2),
        ("XX", 0, 4),
        ("XX", 0, 0.5),
    ):
        chains = jf.random_heisenberg(0, n, float(W), count, anisotropy)
        curve = jf.imbalance(chains, times, scheme=jf.Windows(width), average=True)
        always = np.cumprod(curve.resolved) > 0
        row = {"model": model, "W": W, "resolved up to t": float(times[always].max(initial=0))}
        row |= {
            "mean at 500": float(curve.mean[-2]),
            "scheme's error": float(curve.scheme_error[-2]),
        }
        rows.append(row | {"resolved at 500": bool(curve.resolved[-2])})
    return Table(f"The mean imbalance of {count} chains of {n} sites by Windows({width})", rows)


def _against_eigh(n: int, width: int) -> dict[str, Any]:
    chain, times = jf.random_heisenberg(0, n, 8.0), np.geomspace(0.1, 1e4, 50)
    seconds = timed(partial(jf.imbalance, chain, times, scheme=jf.Windows(width)), 5)[1]
    matrices = []
    for size, firsts in (width, range(n - width + 1)), (width - 1, range(1, n - width + 1)):
        for i in firsts:
            window = jf.XXZChain(chain.h[i : i + size], 0.5, 0.25)
            matrices.append(np.asarray(window.to_matrix(size // 2)))
    eigh = timed(lambda: [np.linalg.eigh(H)[0] for H in matrices], 5)[1]
    return {"N": n, "width": width, "s": seconds, "eigh s": eigh, "ratio": seconds / eigh}


def against_eigh(quick: bool) -> Table:
    row = on_one_core(_against_eigh, *((5, 3) if quick else (100, 10)))
    return Table(
        "The imbalance at 50 times over eigh of its windows and overlaps, on one core", [row]
    )


def growing_windows(quick: bool) -> Table:
    times = np.arange(2.0, 101, 2)
    cases = [("XX", 200, 0, 4, answers.of_free_fermions)]
    cases += [("Heisenberg", 18, 1, 4, answers.of_state_vectors)]
    rows = []
    for name, n, anisotropy, count, exactly in [("XX", 4, 0, 1, cases[0][-1])] if quick else cases:
        chains = jf.random_heisenberg(0, n, 8.0, count, anisotropy)
        exact = np.array([exactly(chains[k], times)["magnetization"] for k in range(count)])
        call = partial(jf.magnetization, chains, (-1) ** np.arange(n), times, with_error=True)
        for width, tolerance in [(2, 0.1)] if quick else [(8, None), (6, 1e-2), (6, 1e-3)]:
            call(scheme=jf.Windows(width), tolerance=tolerance)
            (values, error), seconds = once(
                partial(call, scheme=jf.Windows(width), tolerance=tolerance)
            )
            true, estimate = (np.sqrt(np.mean(x**2, (1, 2))) for x in (values - exact, error))
            row = {"model": name, "N": n, "width": width, "tolerance": str(tolerance)}
            row |= {"s each": seconds / count, "rms error": float(np.median(true))}
            rows.append(
                row | {"worst chain": float(true.max()), "estimate": float(np.median(estimate))}
            )
    return Table("The magnetization of a site up to t = 100 at W = 8: medians over chains", rows)


def _cpu_seconds(call: Callable[[], object], witness: bool) -> float:
    with mock.patch("jaxflow.dynamics.quench.has_relative", return_value=witness):
        start = time.process_time()
        call()
        return time.process_time() - start


def witness_cost(quick: bool) -> Table:
    rows, times = [], np.geomspace(0.1, 1000, 40)
    for n, count, width in [(4, 2, 2)] if quick else [(100, 10, 8), (1000, 1, 8), (100, 10, 6)]:
        chains = jf.random_heisenberg(0, n, 8.0, count)
        call = partial(jf.imbalance, chains, times, scheme=jf.Windows(width))
        # The two take turns, so that a change in the machine's load falls on both.
        rounds = [[_cpu_seconds(call, witness) for witness in (True, False)] for _ in range(6)]
        seconds, without = np.median(rounds[1:], 0)
        row = {"N": n, "chains": count, "width": width, "CPU s": seconds}
        rows.append(row | {"added by the witness": f"{seconds / without - 1:.0%}"})
    return Table("The time that the second witness adds to the imbalance at 40 times", rows)


TABLES = [witness_cost, coverage, resolved_means, against_eigh, growing_windows]
