"""Effective models: large lattices, the gradient, how often the errors hold, and Pymablock."""

import collections
import importlib.util
import itertools
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxflow as jf
from benchmarks.gapped import Case, hubbard, random_case
from benchmarks.harness import Table, isolated, once, timed
from jaxflow.support.errors import silenced

LADDER = (3, 2)
"""Both tools can solve this ladder whole, which separates the series from the clusters."""


def _disordered_chain(n_sites: int, hopping: Any = 1.0) -> Case:
    fields = np.random.default_rng(0).uniform(-1, 1, 2 * n_sites)
    return hubbard(n_sites, jf.bonds(n_sites), 12.0, hopping, fields)


def _large(name: str, side: int) -> dict[str, Any]:
    if name == "square":
        case, scheme = hubbard((side, side), jf.bonds((side, side)), 20.0), jf.Clusters(5)
    else:
        case, scheme = _disordered_chain(side), jf.Windows(4)

    def call() -> Any:
        return jf.effective_model(*case, scheme).model

    model, first = once(call)
    row = {"model": name, "sites": model.n_sites, "scheme": str(scheme)}
    terms = sum(len(term.sites) for term in model.terms)
    return row | {"terms": terms, "first call, s": first, "next call, s": once(call)[1]}


def large_models(quick: bool) -> Table:
    sizes = {"square": 3, "chain": 8} if quick else {"square": 20, "chain": 1000}
    rows = [isolated(_large, *item) for item in sizes.items()]
    return Table("A clean and a disordered Hubbard model, up to the SpinModel", rows)


def _gradient(n_sites: int) -> dict[str, Any]:
    def loss(hopping: Any) -> Any:
        low = jf.effective_model(*_disordered_chain(n_sites, hopping), jf.Windows(4))
        return (low.coefficient("zz", jf.bonds(n_sites)).values ** 2).sum()

    hopping, value, gradient = np.ones(n_sites - 1), jax.jit(loss), jax.jit(jax.grad(loss))
    first = once(partial(value, hopping))[1]
    slope, first_gradient = once(partial(gradient, hopping))
    # The two take turns, so that both see the same load on the machine.
    seconds = np.array(
        [[once(partial(f, hopping))[1] for f in (value, gradient)] for _ in range(9)]
    )
    step = 1e-5 * (np.arange(n_sites - 1) == n_sites // 2)
    difference = (value(hopping + step) - value(hopping - step)) / 2e-5
    return {
        "sites": n_sites,
        "first value, s": first,
        "first gradient, s": first_gradient,
        "value, s": float(np.median(seconds[:, 0])),
        "gradient / value": float(np.median(seconds[:, 1] / seconds[:, 0])),
        "off from differences": float(abs(slope[n_sites // 2] / difference - 1)),
    }


def gradient(quick: bool) -> Table:
    row = isolated(_gradient, 6 if quick else 1000)
    return Table("The gradient by every hopping of the disordered Hubbard chain, under jit", [row])


def _tally(found: jf.EffectiveModel, exact: jf.EffectiveModel) -> collections.Counter:
    """The counts among the interactions that the clusters give."""
    tally: collections.Counter = collections.Counter()
    for letters, rows, _ in found.model.terms:
        if len(letters) > 1:
            estimate = found.coefficient(letters, rows)
            off = np.abs(estimate.values - exact.coefficient(letters, rows).values)
            error, resolved = np.asarray(estimate.scheme_error), np.asarray(estimate.resolved)
            tally["resolved"] += int(resolved.sum())
            tally["off by its error"] += int(np.sum(resolved & (off > error)))
            tally["by 3 times"] += int(np.sum(resolved & (off > 3 * error)))
    return tally


def errors(quick: bool) -> Table:
    """The estimate was tuned on the seeds from 100,000 on."""
    tallies: dict[tuple[str, int], collections.Counter] = collections.defaultdict(
        collections.Counter
    )
    for seed in range(1, 2) if quick else range(500):
        name, case = random_case(seed)
        with silenced(jf.ConvergenceWarning):
            exact, *summed = (
                jf.effective_model(*case, scheme)
                for scheme in (jf.Exact(), *map(jf.Clusters, (3, 4, 5)))
            )
        for found in summed:
            tally = tallies[name, found.scheme.size]
            are_sound = bool(exact.converged and found.converged)
            tally.update({"models": 1, "overlap": not are_sound, "settled": bool(found.settled)})
            if are_sound:
                tally.update(_tally(found, exact))
    names = "models", "overlap", "settled", "resolved", "off by its error", "by 3 times"
    rows = [
        {"kind": kind, "size": size} | {name: int(tally[name]) for name in names}
        for (kind, size), tally in sorted(tallies.items())
    ]
    return Table("The resolved interactions by Clusters in random models, against Exact", rows)


def _lbit(seed: int, width: int) -> dict[str, Any]:
    chain, half = jf.random_heisenberg(seed, 100, 8.0), width // 2 + 2
    result = jf.flow(chain, scheme=jf.Windows(width))
    tau, seconds = once(partial(jf.lbit_operator, result, 50))
    sites, bonds = slice(50 - half, 50 + half), slice(50 - half, 49 + half)
    around = jf.XXZChain(chain.h[sites], chain.J[bonds], chain.Jzz[bonds])
    exact = jf.lbit_operator(jf.flow(around, scheme=jf.Exact()), half)
    off, ratio = 0.0, 0.0
    for length in range(1, 5):
        rows = np.array(list(itertools.combinations(range(2 * half), length)))
        for letters in map("".join, itertools.product("xyz", repeat=length)):
            found = tau.coefficient(letters, rows + sites.start)
            each = np.abs(found.values - exact.coefficient(letters, rows).values)
            off, ratio = max(off, each.max()), max(ratio, np.max(each / found.scheme_error))
    row = {"seed": seed, "seconds": seconds, "settled": bool(tau.settled)}
    row["error of Z"] = float(tau.coefficient("z", [50]).scheme_error[0])
    return row | {"largest difference": float(off), "largest difference / error": float(ratio)}


def lbits(quick: bool) -> Table:
    rows = [_lbit(seed, 2 if quick else 8) for seed in range(1 if quick else 10)]
    return Table("Pauli terms of up to 4 sites in an l-bit, against Exact on 12 sites", rows)


def _by_series(H: np.ndarray, is_costly: np.ndarray, order: int) -> np.ndarray:
    import pymablock
    from scipy.sparse import csr_array

    bare = np.diag(np.diag(H))
    terms = [csr_array(bare), csr_array(H - bare)]
    series = pymablock.block_diagonalize(terms, subspace_indices=is_costly.astype(int))[0]
    return sum(series[0, 0, k] for k in range(2, order + 1, 2)).toarray()


def _against_series(U: float, orders: tuple[int, ...], sizes: tuple[int, ...]) -> list[dict]:
    case = hubbard(LADDER, jf.bonds(LADDER), U)
    # Pymablock gets the one sector of zero total spin, ready made.
    digits = case.model.sector(6).digits()
    chosen = np.flatnonzero(digits[::2].sum(0) == 3)
    H = np.asarray(case.model.to_matrix(6))[np.ix_(chosen, chosen)]
    is_costly = np.any(digits[::2] == digits[1::2], 0)[chosen]
    exact = np.linalg.eigvalsh(H)[:4]

    def by_flow(size: int) -> Any:
        with silenced(jf.ConvergenceWarning):
            return jf.effective_model(*case, jf.Clusters(size)).model.to_matrix(3)

    calls = {f"Pymablock, order {k}": partial(_by_series, H, is_costly, k) for k in orders}
    calls |= {f"jaxflow, {k} sites": partial(by_flow, k) for k in sizes}
    rows = []
    for method, call in calls.items():
        matrix, seconds = timed(call)
        error = "overlap"
        if np.isfinite(matrix).all():
            error = np.abs(np.linalg.eigvalsh(matrix)[:4] - exact).max()
        rows.append({"U": U, "method": method, "error": error, "ms": 1e3 * seconds})
    return rows


def pymablock(quick: bool) -> Table:
    if not importlib.util.find_spec("pymablock"):
        return Table("Pymablock", [{"skipped": "install the extra 'peers'"}])
    Us = (20.0,) if quick else (40.0, 20.0, 10.0, 7.0, 6.0, 5.0)
    orders, sizes = ((2,), (2,)) if quick else ((2, 4, 8, 16, 32), (2, 4, 5, 6))
    rows = [row for U in Us for row in _against_series(U, orders, sizes)]
    return Table("The lowest four levels of the 3 x 2 Hubbard ladder: error against time", rows)


TABLES = [large_models, gradient, errors, lbits, pymablock]
