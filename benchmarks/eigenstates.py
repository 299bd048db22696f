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


def _delocalized_share(z: Any) -> Any:
    """The mean of min(n, 1 - n) over the eigenstates and the sites."""
    return np.mean(1 - np.abs(np.clip(z, -1, 1)), (-2, -1)) / 2


def _by_flow(models: jf.SpinModel, scheme: str) -> jf.Estimate:
    result = jf.flow(models, scheme=scheme, n_up=3 * models.n_sites // 4)
    found = jf.in_eigenstates(result, result.basis.spins().T, "magnetization")
    return found["magnetization"].apply(_delocalized_share)


def published(quick: bool) -> Table:
    """The value of arXiv:2310.00482 is 0.0997(11)."""
    n, count = (5, 2) if quick else (12, 400)
    curve = _by_flow(bosons_on_a_ring(n, 20.0, count), "exact").average()
    row = {"L": n, "W": 20.0, "samples": count, "mean": float(curve.mean), "+-": float(curve.error)}
    return Table("Hard-core bosons at filling 3/4: the mean of min(n, 1 - n) in eigenstates", [row])


def against_eigh(quick: bool) -> Table:
    n, count, widths = (5, 2, [3]) if quick else (16, 24, [6, 8])
    models = bosons_on_a_ring(n, 35.57, count)
    basis = models.sector(3 * n // 4)
    vectors = (np.linalg.eigh(models[k].to_matrix(basis.n_up))[1] for k in range(count))
    exact = np.array([_delocalized_share(V.T**2 @ basis.spins().T) for V in vectors])
    rows = []
    for width in widths:
        found = _by_flow(models, f"windows:{width}")
        difference = jf.disorder_average(found.values - exact, models)
        row = {"width": width, "exact": exact.mean(), "windows": float(found.values.mean())}
        row |= {"difference": float(difference.mean), "+-": float(difference.error)}
        rows.append(row | {"scheme's error": float(found.average().scheme_error)})
    return Table(f"The same on {count} rings of {n} sites at W = 35.57, against eigh", rows)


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


TABLES = [published, against_eigh, many_labels]
