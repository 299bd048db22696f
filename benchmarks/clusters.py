"""``Clusters`` on graphs: its cost, the distances that it resolves, and several observables."""

from functools import partial
from typing import Any

import numpy as np

import jaxflow as jf
from benchmarks.harness import Table, isolated, once, timed
from benchmarks.summaries import programs_of

TREE = [(0, 1), (1, 2), (2, 3), (0, 4), (4, 5), (5, 6), (0, 7), (7, 8), (8, 9)]
LOOP = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 6), (6, 7), (3, 8), (8, 9)]


def _couplings(rows: int, columns: int, size: int) -> dict[str, Any]:
    graph = jf.heavy_hex(rows, columns)

    def couplings(seed: int) -> jf.CouplingDecay:
        model = jf.random_heisenberg_lattice(seed, graph, 12.0)
        return jf.coupling_decay(jf.flow(model, scheme=jf.Clusters(size)))

    programs, first = programs_of(partial(couplings, 0))
    again = float(np.median([once(partial(couplings, seed))[1] for seed in (1, 2, 3)]))
    return {"sites": graph.n_sites, "first s": first, "again s": again, "programs": programs}


def heavy_hex(quick: bool) -> Table:
    size, shapes = (2, [(1, 1)]) if quick else (6, [(6, 3), (18, 13)])
    rows = [isolated(_couplings, *shape, size) for shape in shapes]
    return Table(f"The couplings of a heavy-hex Heisenberg model by Clusters({size})", rows)


def distances(quick: bool) -> Table:
    graphs = {"star": [(0, 1), (0, 2), (0, 3)]} if quick else {"tree": TREE, "loop": LOOP}
    rows = []
    for name, edges in graphs.items():
        for W in [8.0] if quick else [3.0, 6.0, 12.0]:
            models = jf.random_heisenberg_lattice(0, jf.Graph(edges), W, 2 if quick else 24)
            exact = jf.coupling_decay(jf.flow(models, scheme=jf.Exact())).typical.mean
            for size in [2] if quick else [4, 6, 8]:
                decay = jf.coupling_decay(jf.flow(models, scheme=jf.Clusters(size)))
                row = {"graph": name, "W": W, "size": size, "resolved": int(decay.resolved.sum())}
                ratios = zip(decay.distance[:6], decay.typical.mean, exact, strict=False)
                rows.append(row | {str(d): float(ours / theirs) for d, ours, theirs in ratios})
    return Table("The typical coupling by Clusters over the exact one, at each distance", rows)


def three_observables(quick: bool) -> Table:
    n, count, width = (4, 2, 2) if quick else (100, 20, 8)
    chains, times = jf.random_heisenberg(0, n, 8.0, count), np.geomspace(0.1, 1000, 40)
    wanted = {"z": "magnetization", "entropy": "entanglement", "hops": ("+-", jf.bonds(n))}
    evolve = partial(jf.evolve, chains, (-1) ** np.arange(n), times, scheme=jf.Windows(width))
    row = {f"{name} s": timed(partial(evolve, {name: x}))[1] for name, x in wanted.items()}
    together = timed(partial(evolve, wanted))[1]
    row |= {"together s": together, "over the dearest": together / max(row.values())}
    return Table(f"Three observables of {count} chains of {n} sites by Windows({width})", [row])


TABLES = [heavy_hex, distances, three_observables]
