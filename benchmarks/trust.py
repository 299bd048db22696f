"""The rules of ``jaxflow/schemes/trust.py`` and ``estimate_error``, held against Exact."""

import functools
from collections.abc import Iterator

import numpy as np

import jaxflow as jf
from benchmarks.harness import Table

FAMILIES = {
    "random": [{"disorder": W} for W in (1, 2, 4, 8, 16)]
    + [{"disorder": W, "anisotropy": ratio} for ratio in (0.1, 3) for W in (4, 8, 16)],
    "quasiperiodic": [{"disorder": W, "fields": "quasiperiodic"} for W in (2, 4, 8)]
    + [{"disorder": 4, "fields": "quasiperiodic", "anisotropy": 0.1}],
    "tilted": [{"disorder": W, "tilt": tilt} for W, tilt in ((0.5, 1), (0.5, 3), (2, 3))],
}
SCHEMES = ["closed", "truncated:3,4", "span:3", "span:4", "windows:4", "windows:6", "windows:8"]
LONG_CHAIN_REFERENCES = ["span:4", "windows:7", "span:5", "span:6"]
"""What ``estimate_error`` takes for the first schemes where Exact is out of reach."""


@functools.cache
def _flow(family: str, case: int, scheme: str, quick: bool) -> jf.FlowResult:
    n, count = (5, 2) if quick else (10, 12)
    chains = jf.random_chain(0, n, realizations=count, **FAMILIES[family][case])
    loose = {"rtol": 1e-6, "off_tol": 1e-7} if scheme.startswith(("span", "truncated")) else {}
    return jf.flow(chains, scheme=scheme, **loose)


def _cases(family: str, quick: bool) -> Iterator[functools.partial]:
    for case in range(1 if quick else len(FAMILIES[family])):
        yield functools.partial(_flow, family, case, quick=quick)


def decay(quick: bool) -> Table:
    chains, rows = jf.random_heisenberg(0, 5 if quick else 10, 8.0, 2 if quick else 64), []
    for scheme in ["closed"] if quick else ["closed", "span:4", "windows:8", "exact"]:
        result = jf.flow(chains, scheme=scheme)
        found = jf.coupling_decay(result)
        fit = jf.coupling_length(result, range(1, 6)) if found.resolved[:5].sum() == 5 else None
        for k, distance in enumerate(found.distance.tolist()):
            row = {"scheme": scheme, "distance": distance, "typical": float(found.typical.mean[k])}
            rows.append(row | {"resolved": bool(found.resolved[k])})
        if fit:
            rows[-1] |= {"length over 1 to 5": float(fit.mean), "+-": float(fit.error)}
    return Table("The typical l-bit coupling of 64 chains of 10 sites at W = 8", rows)


def resolved(quick: bool) -> Table:
    rows = []
    for scheme in SCHEMES[:1] if quick else SCHEMES:
        row, counts = {"scheme": scheme}, []
        for family in FAMILIES:
            ratios = []
            for flow in _cases(family, quick):
                ours, exact = (jf.coupling_decay(flow(name)) for name in (scheme, "exact"))
                counts.append(int(ours.resolved.sum()))
                ratios += list(ours.typical.mean[: counts[-1]] / exact.typical.mean[: counts[-1]])
            row[family] = f"{min(ratios):.2f} to {max(ratios):.2f}"
        rows.append(row | {"distances resolved": max(counts)})
    return Table("The typical coupling over Exact's, at every distance marked resolved", rows)


def estimates(quick: bool) -> Table:
    def half_filled(result: jf.FlowResult) -> np.ndarray:
        return np.sort(result.energy(result.basis.largest_sector().spins().T))

    pairs = list(zip(SCHEMES, LONG_CHAIN_REFERENCES, strict=False))
    pairs += [(f"windows:{w}", f"windows:{w + step}") for step in (1, -1) for w in (4, 6, 8)]
    rows = []
    for scheme, reference in pairs[:1] if quick else pairs:
        row = {"scheme": scheme, "reference": reference}
        for family in FAMILIES:
            ratios = []
            for flow in _cases(family, quick):
                ours, *others = (half_filled(flow(name)) for name in (scheme, reference, "exact"))
                estimate, error = (np.linalg.norm(ours - other, axis=-1) for other in others)
                ratios += list(estimate / error)
            row[family] = f"{np.mean(np.abs(np.log(ratios)) < np.log(3)):.0%}"
        rows.append(row)
    return Table("The share of estimates of the spectrum error within a factor 3", rows)


def horizons(quick: bool) -> Table:
    rows = []
    for scheme in ["closed"] if quick else ["closed", "span:4"]:
        row = {"scheme": scheme}
        for family, cases in FAMILIES.items():
            errors = []
            for case in cases[: 1 if quick else None]:
                chains = jf.random_chain(0, 4 if quick else 8, realizations=12, **case)
                result = jf.flow(chains, scheme=scheme, n_up=chains.n_sites // 2, rtol=1e-6)
                times = result.trust().time * np.array([0.4, 0.6, 0.8, 1])
                error = jf.imbalance(result, times) - jf.imbalance(chains, times, scheme="exact")
                errors.append(np.median(np.sqrt(np.mean(error**2, -1))))
            row[family] = f"{np.median(errors):.1g} / {max(errors):.1g}"
        rows.append(row)
    title = "A sample's imbalance error just before the warning starts: median / worst case"
    return Table(title, rows)


TABLES = [decay, resolved, estimates, horizons]
