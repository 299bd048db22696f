"""What each generator costs on the same chains, and White's against an explicit solver."""

import warnings
from functools import partial

import numpy as np

import jaxflow as jf
from benchmarks.harness import Table, once

FLOWS = [
    ("exact", "wegner", None),
    ("exact", "white", None),
    ("exact", "white", "unitary"),
    ("span:4", "wegner", None),
    ("span:4", "white", None),
    ("span:4", "white", "exponential"),
    ("span:4", "white:0.1", None),
    ("span:4", "tangent", None),
]
"""The scheme, the generator, and the solver if it is not the default."""


def white(quick: bool) -> Table:
    n, count = (4, 2) if quick else (8, 16)
    chains = jf.random_heisenberg(0, n, 5.0, count)
    rows = []
    for scheme, generator, solver in FLOWS[:2] if quick else FLOWS:
        flow = partial(jf.flow, generator=generator, scheme=scheme, n_up=n // 2, solver=solver)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jf.ConvergenceWarning)
            flow(chains, max_steps=2)
            result, seconds = once(partial(flow, chains))
            errors = np.asarray(jf.spectrum_error(result))
        rows.append(
            {
                "scheme": scheme,
                "generator": generator,
                "solver": type(result.settings.solver).__name__,
                "s": seconds,
                "median evaluations": int(np.median(result.evaluations)),
                "converged": int(result.converged.sum()),
                "singular": int(np.sum(result.status == jf.Status.SINGULAR)),
                "out of steps": int(np.sum(result.status == jf.Status.MAX_STEPS)),
                "worst error": float(np.nanmax(errors)),
            }
        )
    return Table(f"{count} half-filled chains of {n} sites at W = 5", rows)


TABLES = [white]
