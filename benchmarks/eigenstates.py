"""Observables in eigenstates: a published value, and their cost on a long chain."""

from functools import partial
from typing import Any

import numpy as np

import jaxflow as jf
from benchmarks.harness import Table, once


def bosons_on_a_ring(n: int, W: float, count: int) -> jf.SpinModel:
    """First and second neighbours have the hopping -1, and cost 4 if their occupations differ."""
    pairs = [[i, (i + step) % n] for step in (1, 2) for i in range(n)]
    potentials = np.random.default_rng(0).uniform(-W, W, (count, n))
    terms = [("n", range(n), potentials), ("zz", pairs, -2.0), ("+-", pairs, -1.0)]
    return jf.SpinModel(n, [*terms, ("-+", pairs, -1.0)], periodic=True)


def _delocalized_share(n: int, W: float, count: int, scheme: str) -> dict[str, Any]:
    n_up = 3 * n // 4
    result = jf.flow(bosons_on_a_ring(n, W, count), scheme=scheme, n_up=n_up)
    filled = np.where(np.arange(n) < n_up, 1, -1)
    labels = np.random.default_rng(1).permuted(np.tile(filled, (1000, 1)), axis=1)
    if result.is_exact:
        labels = result.basis.spins().T
    z = jf.eigenstate_expectation(result, ("z", range(n)), labels)
    share = jf.disorder_average(np.mean(1 - np.abs(z), (1, 2)) / 2, result)
    row = {"L": n, "W": W, "scheme": scheme, "samples": count}
    return row | {"mean": float(share.mean), "+-": float(share.error)}


def published(quick: bool) -> Table:
    """The values of arXiv:2310.00482 are 0.0997(11) at L = 12, and 0.067(4) at L = 20."""
    cases = [(12, 20.0, 400, "exact"), *((12, 20.0, 32, x) for x in ("exact", "windows:8"))]
    cases += [(20, 35.57, count, f"windows:{w}") for count, w in [(200, 8), (20, 8), (20, 10)]]
    rows = [_delocalized_share(*case) for case in ([(5, 20.0, 2, "exact")] if quick else cases)]
    return Table("Hard-core bosons at filling 3/4: the mean of min(n, 1 - n) in eigenstates", rows)


def many_labels(quick: bool) -> Table:
    n, width, count = (4, 2, 2) if quick else (1000, 8, 1000)
    labels = np.random.default_rng(0).choice([1, -1], (2, count, n))
    for seed in 0, 1:  # the first compiles
        flow = partial(jf.flow, jf.random_heisenberg(seed, n, 8.0), scheme=jf.Windows(width))
        result, flowing = once(flow)
        measure = partial(jf.eigenstate_expectation, result, ("z", range(n)))
        first, again = (once(partial(measure, each))[1] for each in labels)
    row = {"flow s": flowing, "first call s": first, "over the flow": first / flowing}
    title = f"<Z> on every site of {count} eigenstates of {n} sites by Windows({width})"
    return Table(title, [row | {"as many more, over the flow": again / flowing}])


TABLES = [published, many_labels]
