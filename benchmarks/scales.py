"""How small a gap can be, beside the largest level, before its states or its size are wrong."""

import warnings

import numpy as np
import scipy.linalg

import jaxflow as jf
from benchmarks.harness import Table

_RATIOS = {np.float64: [1e4, 1e8, 1e10, 1e12, 1e13, 1e14], np.float32: [1e2, 1e3, 1e4, 1e5]}


def weak_pair(quick: bool) -> Table:
    """Two spins with the gap 1.17 beside two that are stronger by ``ratio``."""
    exact, rows = 0.6 / np.hypot(0.6, 1.0), []
    for dtype, ratios in list(_RATIOS.items())[: 1 if quick else None]:
        h = np.array([[3 * B, -B, 1, 1.3] for B in ratios], dtype)
        J = np.array([[B, 0, 0.5] for B in ratios], dtype)
        found = [{"precision": dtype.__name__, "ratio": B} for B in ratios]
        for scheme in ["exact"] if quick else ["exact", "closed"]:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", jf.ConvergenceWarning)
                result = jf.flow(jf.XXZChain(h, J, 0), scheme=scheme)
                z = jf.in_eigenstates(result, [1, -1, 1, -1], "magnetization")["magnetization"]
            for k, row in enumerate(found):
                row[f"{scheme}: steps"] = int(result.steps[k])
                row[f"{scheme}: off by"] = float(abs(z.values[k, 2] - exact))
                row[f"{scheme}: stated"] = float(z.scheme_error[k, 2])
        rows += found
    return Table("<Z> in an eigenstate of a weak pair of spins", rows)


def band_gaps(quick: bool) -> Table:
    """Wilkinson's matrix has pairs of levels in two wells, which tunnelling splits."""
    half = 3 if quick else 10
    diagonal, flips = np.abs(np.arange(-half, half + 1.0)), np.ones(2 * half)
    levels = scipy.linalg.eigvalsh_tridiagonal(diagonal, flips)
    exact = np.diff(levels)[1::2]
    rows = [{"gap over the largest level": gap / levels[-1]} for gap in exact]
    for rtol in None, 1e-13:
        result = jf.flow_band([diagonal, np.append(flips, 0)], rtol=rtol)
        for row, error in zip(rows, np.diff(result.spectrum)[1::2] / exact - 1, strict=True):
            row[f"relative error, rtol {rtol or 'by default'}"] = abs(float(error))
    return Table(f"The gaps of Wilkinson's matrix of {2 * half + 1} rows by flow_band", rows)


TABLES = [weak_pair, band_gaps]
