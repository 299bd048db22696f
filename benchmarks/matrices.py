"""The exact methods on the same matrices, and the stiff Wegner flow against SciPy."""

import itertools
import warnings
from functools import partial

import numpy as np
import scipy.linalg
from scipy.integrate import solve_ivp

import jaxflow as jf
from benchmarks.harness import Table, once, rms, timed


def methods(quick: bool) -> Table:
    n, count = (4, 2) if quick else (8, 8)
    chains = np.asarray(jf.random_heisenberg(0, n, 8.0, count).to_matrix(n // 2))
    noise = np.random.default_rng(0).normal(size=chains.shape)
    families = {"chain": chains, "GOE": (noise + noise.swapaxes(1, 2)) / 2}
    flow = partial(jf.flow_matrix, max_steps=5000)
    generators = [] if quick else ["toda", "tangent", "sign", "white"]
    calls = {
        "Jacobi, parallel": jf.jacobi,
        "Jacobi, largest": partial(jf.jacobi, order="largest"),
        "QR, shifted": jf.qr_iteration,
        "QR, unshifted": partial(jf.qr_iteration, shifted=False, max_steps=5000),
        "wegner, capped": flow,
        **{f"{g}, default": partial(flow, generator=g) for g in generators},
        "wegner, unitary": partial(flow, solver="unitary"),
        "wegner, exponential": partial(flow, solver="exponential"),
        "wegner, exponential, rtol 1e-6": partial(flow, solver="exponential", rtol=1e-6),
        "wegner, runge-kutta": partial(flow, solver="runge-kutta"),
    }
    calls = dict(list(calls.items())[::4]) if quick else calls
    rows = {name: {"method": name} for name in ["LAPACK eigvalsh", *calls]}
    for family, A in families.items():
        exact, seconds = timed(partial(np.linalg.eigvalsh, A))
        rows["LAPACK eigvalsh"][f"{family}: ms"] = 1e3 * seconds / count
        for name, call in calls.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", jf.ConvergenceWarning)
                call(0 * A)
                result, seconds = once(partial(call, A))
            rows[name] |= {
                f"{family}: ms": 1e3 * seconds / count,
                f"{family}: error": rms(result.spectrum - exact) / np.abs(exact).max(),
                f"{family}: converged": f"{result.converged.sum()}/{count}",
            }
    title = f"Matrices of size {chains.shape[-1]}: time each, and spectrum error over the norm"
    return Table(title, list(rows.values()))


def scipy_wegner(A: np.ndarray, l_max: float) -> np.ndarray:
    def field(_: float, y: np.ndarray) -> np.ndarray:
        H = y.reshape(A.shape)
        half = (np.subtract.outer(H.diagonal(), H.diagonal()) * H) @ H
        return (half + half.T).ravel()

    solution = solve_ivp(field, (0, l_max), A.ravel(), rtol=1e-8, atol=1e-8, t_eval=[l_max])
    return solution.y.reshape(A.shape)


def stiff_wegner(quick: bool) -> Table:
    rows = []
    for n in [4] if quick else [8, 10]:
        A = np.asarray(jf.random_heisenberg(0, n, 8.0).to_matrix(n // 2))
        flow = partial(jf.flow_matrix, A, l_max=20.0, off_tol=0, unitary=False)
        truth = flow(rtol=1e-10).matrix
        theirs, scipy_time = once(partial(scipy_wegner, A, 20.0))
        allowed = rms((theirs - truth).ravel())
        rows.append(
            {"N": n, "solver": "SciPy RK45", "rtol": 1e-8, "s": scipy_time, "error": allowed}
        )
        for solver in ["exponential", "unitary"] if n < 10 else ["exponential"]:
            flow(solver=solver, l_max=0.0)
            for digits in itertools.count(6):
                result, seconds = once(partial(flow, solver=solver, rtol=10.0**-digits))
                if (error := rms((result.matrix - truth).ravel())) <= allowed or digits == 10:
                    break
            row = {"N": n, "solver": solver, "rtol": 10.0**-digits, "s": seconds, "error": error}
            rows.append(row | {"speed-up": scipy_time / seconds})
    return Table("Wegner to l = 20 on the half-filled chain at W = 8; error of H(l)", rows)


def long_xx_chain(quick: bool) -> Table:
    rows = []
    for n in [20] if quick else [500, 2000]:
        bands = jf.to_fermions(jf.random_heisenberg(0, n, 8.0, anisotropy=0)).bands()
        exact = scipy.linalg.eigvalsh_tridiagonal(bands[0], bands[1, :-1])
        jf.flow_band(0 * bands, rtol=1e-8)
        result, seconds = once(partial(jf.flow_band, bands, rtol=1e-8))
        row = {"sites": n, "converged": bool(result.converged), "steps": int(result.steps)}
        rows.append(row | {"s": seconds, "error": rms(result.spectrum - exact)})
    return Table("Tridiagonal Toda flow of the XX chain at W = 8, rtol = 1e-8", rows)


TABLES = [methods, stiff_wegner, long_xx_chain]
