"""The controlled approximations: their accuracy, and how their cost grows."""

import warnings
from functools import partial
from typing import Any

import numpy as np

import jaxflow as jf
from benchmarks.harness import Table, dense_diagonalization, isolated, once, rms, timed


def spectrum_errors(levels: Any, exact: Any) -> np.ndarray:
    return np.sqrt(np.mean((np.sort(levels) - np.asarray(exact)) ** 2, -1))


def method_map(quick: bool) -> Table:
    n, count = (4, 2) if quick else (8, 20)
    disorders, anisotropies = [1.0, 2.0, 4.0, 8.0, 20.0], [0.0, 0.1, 1.0]
    W, anisotropy = np.array(disorders)[:, None], np.array(anisotropies)[:, None, None]
    chains = jf.random_heisenberg(0, n, W, count, anisotropy)
    exact = jf.exact_spectrum(chains, n // 2)
    bare = np.diagonal(chains.to_matrix(n // 2), axis1=-2, axis2=-1)
    measured = {("none", "none"): (spectrum_errors(bare, exact), np.ones(exact.shape[:-1], bool))}
    schemes = ["closed", "truncated:3,4", "span:4", "windows:5"]
    for generator in ["wegner"] if quick else ["wegner", "tangent", "sign", "white", "toda"]:
        for scheme in schemes[: 1 if quick else 3 if generator == "toda" else 4]:
            inner_is_exact = scheme.startswith("windows")
            flow = partial(
                jf.flow,
                generator=generator,
                scheme=scheme,
                n_up=n // 2,
                off_tol=1e-5,
                rtol=None if inner_is_exact else 1e-5,
                max_steps=200 if inner_is_exact else 1000,
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", jf.ConvergenceWarning)
                result = flow(chains)
            errors = spectrum_errors(result.energies, exact)
            measured[generator, scheme] = errors, np.asarray(result.converged)

    def cells(errors: np.ndarray, converged: np.ndarray) -> dict[str, Any]:
        levels = np.quantile(errors[converged], [0.5, 0.9]) if converged.any() else [None, None]
        return {"median": levels[0], "90%": levels[1], "failed": int(np.sum(~converged))}

    rows = [
        {"generator": generator, "scheme": scheme, "anisotropy": value, "W": w}
        | cells(errors[a, k], converged[a, k])
        for (generator, scheme), (errors, converged) in measured.items()
        for a, value in enumerate(anisotropies)
        for k, w in enumerate(disorders)
    ]
    return Table(f"Spectrum error at N = {n}, over those of {count} samples that converged", rows)


def span_against_eigvalsh(quick: bool) -> Table:
    n = 6 if quick else 16
    exact, dense_time = dense_diagonalization(n)
    chains, rows = jf.random_heisenberg(0, n, 8.0, 2), []
    flow = partial(jf.flow, chains, scheme=jf.Span(4), n_up=n // 2)
    flow(l_max=0.0, off_tol=0)
    for tolerance in (1e-8, 1e-6):
        result, seconds = once(partial(flow, l_max=1e20, rtol=tolerance, off_tol=tolerance))
        row = {"rtol and off_tol": tolerance, "eigvalsh s": dense_time, "Span(4) s": seconds / 2}
        error = rms(result.spectrum[0] - exact)
        rows.append(row | {"speed-up": 2 * dense_time / seconds, "spectrum error": error})
    return Table(f"Span(4) with Wegner at N = {n}, W = 8, against dense diagonalization", rows)


def _long_chain(scheme: str, n: int) -> dict[str, Any]:
    result, seconds = timed(partial(jf.flow, jf.random_heisenberg(0, n, 8.0), scheme=scheme), 1)
    return {"scheme": scheme, "N": n, "converged": bool(result.converged), "s": seconds}


def long_chains(quick: bool) -> Table:
    cases = [
        ("windows:6", 1000),
        ("truncated:3,4", 100),
        ("truncated:4,6", 100),
    ]
    rows = [isolated(_long_chain, *case) for case in ([("truncated:1,2", 9)] if quick else cases)]
    return Table("Wegner on one long chain at W = 8, each in a new process", rows)


TABLES = [method_map, span_against_eigvalsh, long_chains]
