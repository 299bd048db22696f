"""Chips of transmons: the speed of ``energy_shifts``, how often its marks hold, and its peers."""

import importlib.util
import itertools
import json
import warnings
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxflow as jf
from benchmarks.harness import Table, isolated, once, timed
from jaxflow.solver import limit, tiny

SPREAD = 0.014
"""Of the frequencies in the copies of a chip, in GHz."""
GRAPHS = {
    "chain": jf.bonds(8).tolist(),
    "tree": [(0, 1), (1, 2), (2, 3), (1, 4), (4, 5), (3, 6), (3, 7)],
    "ladder": jf.bonds((4, 2)).tolist(),
}


def _real_chip(n_sites: int = 127) -> tuple[jf.Chip, np.ndarray]:
    """The first sites of ibm_washington, and the exact ZZ in GHz of the whole of it."""
    data = json.loads((Path(__file__).parent.parent / "tests/data/washington.json").read_text())
    f, a, pairs, J = (
        np.array(data[name]) for name in ("frequencies", "anharmonicities", "edges", "couplings")
    )
    kept = pairs.max(-1) < n_sites
    chip = jf.Chip(tuple(map(str, range(n_sites))), f[:n_sites], a[:n_sites], pairs[kept], J[kept])
    return chip, 1e-9 * np.array(data["ZZ of the edges, in Hz"])[kept]


def _zz(chip: jf.Chip, size: int, frequencies: Any) -> Any:
    model = chip._replace(frequencies=frequencies).model()
    return jf.energy_shifts(model, chip.pairs, jf.Clusters(size)).values


def _copies(chip: jf.Chip, count: int) -> np.ndarray:
    return np.random.default_rng(0).normal(chip.frequencies, SPREAD, (count, len(chip.names)))


def _by_size(size: int, quick: bool) -> dict[str, Any]:
    (chip, exact), count = _real_chip(12 if quick else 127), 4 if quick else 300
    values, first = once(partial(_zz, chip, size, chip.frequencies))
    missed = 1e9 * np.abs(values - exact)
    each = timed(partial(_zz, chip, size, _copies(chip, count)))[1] / count
    errors = {"median error, Hz": float(np.median(missed)), "worst, Hz": float(missed.max())}
    return {"size": size} | errors | {"first call, s": first, "one chip, ms": 1e3 * each}


def real_chip(quick: bool) -> Table:
    H = np.asarray(_real_chip(12 if quick else 127)[0].model().to_matrix(n_up=2))
    eigh = once(partial(np.linalg.eigh, H))[1]
    rows = [isolated(_by_size, size, quick) for size in ((3,) if quick else (3, 4, 5))]
    rows = [
        row | {"eigh, s": eigh, "eigh / chip": 1e3 * eigh / row["one chip, ms"]} for row in rows
    ]
    return Table("All ZZ of ibm_washington by Clusters, for one chip of a batch of 300", rows)


def _tiny(n_sites: int, excitations: int, count: int) -> dict[str, Any]:
    f = np.random.default_rng(0).normal(5.07, 0.1, (count, n_sites))
    H = np.asarray(jf.transmon_array(f, -0.31, jf.bonds(n_sites), 0.002).to_matrix(excitations))
    H = H - 5.07 * excitations * np.eye(H.shape[-1])
    flow = partial(jf.flow_matrix, H, solver="scheduled")
    with mock.patch.object(limit, "flow_side_by_side", wraps=tiny.flow_side_by_side) as called:
        flow()
    flows_alone = [partial(tiny.flow_side_by_side, *x.args) for x in called.call_args_list]
    alone = timed(lambda: [call() for call in flows_alone], 7)[1]
    eigh, whole = timed(partial(np.linalg.eigh, H), 7)[1], timed(flow, 7)[1]
    with mock.patch.object(tiny, "LARGEST_TINY", 0):
        in_turn = timed(flow, 1)[1]
    row = {"rows": H.shape[-1], "eigh, us": 1e6 * eigh / count, "flows / eigh": alone / eigh}
    return row | {"flow_matrix / eigh": whole / eigh, "gain": in_turn / whole}


def tiny_flows(quick: bool) -> Table:
    cases = [(3, 2, 100)] if quick else [(3, 1, 100_000), (3, 2, 50_000), (4, 2, 20_000)]
    rows = [isolated(_tiny, *case) for case in cases]
    return Table("Tiny flows beside NumPy's batched eigh, and their gain over one at a time", rows)


def gradient(quick: bool) -> Table:
    chip, _ = _real_chip(12 if quick else 127)
    copies = _copies(chip, 4 if quick else 300)

    def loss(frequencies: Any) -> Any:
        return (_zz(chip, 3, frequencies) ** 2).sum()

    rows = []
    for name, wrap in ("plain", lambda x: x), ("under jit", jax.jit):
        value, slope = (partial(wrap(x), copies) for x in (loss, jax.grad(loss)))
        firsts = {"first value, s": once(value)[1], "first gradient, s": once(slope)[1]}
        ratio = timed(slope)[1] / timed(value)[1]
        rows.append({"call": name} | firsts | {"gradient / value": ratio})
    return Table("The gradient of all ZZ of 300 chips by Clusters(3)", rows)


def _side_by_side(count: int, copies: int) -> dict[str, Any]:
    """So many of the real chip in a row, each joined to the next by one bond."""
    one, _ = _real_chip()
    joints = [[(127 * k - 1, 127 * k)] * (k > 0) for k in range(count)]
    pairs = np.array([x for k in range(count) for x in [*(one.pairs + 127 * k), *joints[k]]])
    f, a = (np.tile(x, count) for x in (one.frequencies, one.anharmonicities))
    chip = jf.Chip(("",) * len(f), f, a, pairs, np.full(len(pairs), 0.002))
    seconds = timed(partial(_zz, chip, 3, _copies(chip, copies)))[1]
    return {"transmons": len(f), "s": seconds}


def growth(quick: bool) -> Table:
    rows = [
        isolated(_side_by_side, count, 2 if quick else 100) for count in (1, 2 if quick else 10)
    ]
    return Table("All ZZ of 100 copies by Clusters(3), as the chip grows", rows)


def _exact_shifts(chips: jf.QuditModel, rows: list[tuple[int, ...]]) -> np.ndarray:
    """From the eigensystem of each sector, whose levels are labelled by their largest overlap."""
    levels = {}
    for n in range(max(map(len, rows)) + 1):
        energies, vectors = np.linalg.eigh(chips.to_matrix(n))
        labelled = np.take_along_axis(energies, np.abs(vectors).argmax(-1), -1)
        levels |= dict(zip(map(tuple, chips.sector(n).spins().T.tolist()), labelled.T, strict=True))

    def shift(row: tuple[int, ...]) -> Any:
        parts = (x for k in range(len(row) + 1) for x in itertools.combinations(row, k))
        return sum((-1) ** (len(row) - len(x)) * levels[*map(x.count, range(8))] for x in parts)

    return np.stack([shift(row) for row in rows], -1)


def marks(quick: bool) -> Table:
    rows, count, rng = [], 10 if quick else 1000, np.random.default_rng(2027)
    for name, bonds in list(GRAPHS.items())[: 1 if quick else None]:
        f, a = rng.normal(5, 0.1, (count, 8)), rng.normal(-0.3, 0.02, (count, 8))
        chips = jf.transmon_array(f, a, bonds, rng.uniform(0.002, 0.004, (count, len(bonds))), 4)
        pairs = itertools.combinations(map(set, bonds), 2)
        kinds = {"ZZ": list(map(tuple, bonds)), "ZZZ": [tuple(x | y) for x, y in pairs if x & y]}
        schemes = {"ZZ": ["clusters:3", "clusters:4", "auto"], "ZZZ": ["clusters:5", "auto"]}
        for kind in ["ZZ"] if quick else kinds:
            exact = _exact_shifts(chips, kinds[kind])
            for scheme in schemes[kind]:
                found = jf.energy_shifts(chips, kinds[kind], scheme)
                resolved = np.asarray(found.resolved)
                wrong = resolved & (np.abs(found.values - exact) > 0.05 * np.abs(exact) + 1e-13)
                row = {"graph": name, "shift": kind, "scheme": str(found.scheme)}
                rows.append(row | {"resolved": resolved.mean(), "off by 5%": int(wrong.sum())})
    return Table("The marks on 1,000 random chips of 8 transmons, against eigh", rows)


def _by_quchip(chip: jf.Chip, sites: list[int], pair: tuple[int, int]) -> float:
    import quchip

    devices = {
        k: quchip.DuffingTransmon(
            freq=chip.frequencies[k], anharmonicity=chip.anharmonicities[k], levels=3, label=f"q{k}"
        )
        for k in sites
    }
    couplings = [
        quchip.Capacitive(devices[i], devices[j], g=J)
        for (i, j), J in zip(chip.pairs.tolist(), chip.couplings, strict=True)
        if i in devices and j in devices
    ]
    patch = quchip.Chip(list(devices.values()), couplings=couplings, approximation=quchip.RWA())
    return float(patch.static_zz(*map(devices.get, pair)))


def _by_scqubits(chip: jf.Chip, sites: list[int], pair: tuple[int, int]) -> float:
    import scqubits

    modes = {
        k: scqubits.KerrOscillator(
            chip.frequencies[k], -chip.anharmonicities[k] / 2, truncated_dim=3
        )
        for k in sites
    }
    space = scqubits.HilbertSpace(list(modes.values()))
    for (i, j), J in zip(chip.pairs.tolist(), chip.couplings, strict=True):
        if i in modes and j in modes:
            raising, lowering = modes[i].creation_operator, modes[j].annihilation_operator
            space.add_interaction(g=J, op1=raising, op2=lowering, add_hc=True)
    space.generate_lookup()

    def level(*raised: int) -> float:
        return space.energy_by_bare_index(tuple(int(k in raised) for k in sites))

    return level(*pair) - level(pair[0]) - level(pair[1]) + level()


def _patch(chip: jf.Chip, pair: tuple[int, int], hops: int) -> list[int]:
    return np.flatnonzero(chip.graph.distances()[list(pair)].min(0) <= hops).tolist()


def _tool(name: str, reach: int, n_sites: int) -> dict[str, Any]:
    """A peer solves a patch of so many hops around each bond, and jaxflow clusters of that size."""
    warnings.simplefilter("ignore")
    chip, exact = _real_chip(n_sites)
    if name == "jaxflow":
        scheme = jf.Clusters(reach)

        def call() -> Any:
            return jf.energy_shifts(chip.model(), chip.pairs, scheme).values

    else:
        solve = {"quchip": _by_quchip, "scqubits": _by_scqubits}[name]

        def call() -> Any:
            return [solve(chip, _patch(chip, x, reach), x) for x in map(tuple, chip.pairs.tolist())]

    values, first = once(call)
    row = {"transmons": n_sites, "tool": name, "hops or size": reach}
    row |= {"first call, s": first, "again, s": once(call)[1]}
    missed = 1e9 * np.abs(np.asarray(values) - exact)
    errors = {"median error, Hz": float(np.median(missed)), "worst, Hz": float(missed.max())}
    return row | (errors if n_sites == 127 else {})


def peers(quick: bool) -> Table:
    if not all(map(importlib.util.find_spec, ("quchip", "scqubits"))):
        return Table("quchip and scqubits", [{"skipped": "install the extra 'chip-peers'"}])
    cases = [("jaxflow", 3), ("quchip", 1), ("scqubits", 1)]
    rows = [isolated(_tool, *case, 2) for case in cases]
    if not quick:
        rows += [isolated(_tool, *case, 127) for case in [*cases, ("jaxflow", 4)]]
    return Table("All ZZ of one chip, beside patches by quchip and scqubits", rows)


TABLES = [real_chip, tiny_flows, gradient, growth, marks, peers]
