"""What streaming to disk costs a sweep, in throughput and in memory."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import jaxflow as jf
from benchmarks.harness import Table, isolated, once


def _sweep(n: int, count: int) -> dict[str, Any]:
    run = partial(jf.sweep, sites=n, disorder=8.0, n_up="half")
    with tempfile.TemporaryDirectory() as folder:
        run(Path(folder, "compiling"), realizations=2)
        _, seconds = once(partial(run, Path(folder, "timed"), realizations=count))
    return {"run": "sweep", "realizations": count, "flows per s": count / seconds}


def _in_memory(n: int, count: int) -> dict[str, Any]:
    chains = jf.random_heisenberg(0, n, 8.0, count)
    jf.flow(chains[:2], n_up=n // 2)
    _, seconds = once(partial(jf.flow, chains, n_up=n // 2))
    return {"run": "one batch in memory", "realizations": count, "flows per s": count / seconds}


def throughput(quick: bool) -> Table:
    n, count = (4, 20) if quick else (12, 5_000)
    # The batch runs before and after, so that a drift of the machine cancels.
    rows = [isolated(run, n, count) for run in (_in_memory, _sweep, _in_memory)]
    baseline = (rows[0]["flows per s"] + rows[2]["flows per s"]) / 2
    rows.append(isolated(_sweep, n, count // 10))
    for row in rows:
        row["share of the batch's"] = row["flows per s"] / baseline
    return Table(f"Wegner at N = {n}, W = 8, half filling, each in a new process", rows)


TABLES = [throughput]
