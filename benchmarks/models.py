"""Models other than the XXZ chain: what the general path costs, and how right it is."""

from functools import partial

import numpy as np

import jaxflow as jf
from benchmarks.harness import Table, once, rms, timed


def general_path(quick: bool) -> Table:
    n = 4 if quick else 16
    draws = jf.random_heisenberg, jf.random_heisenberg_lattice
    calls = [partial(jf.flow, draw(0, n, 8.0, 8), n_up=n // 2) for draw in draws]
    tuned, general = (call().energies for call in calls)
    seconds = np.median([[once(call)[1] for call in calls] for _ in range(5)], 0) / 8
    row = {"N": n, "XXZChain s": seconds[0], "SpinModel s": seconds[1]}
    row |= {"ratio": seconds[1] / seconds[0], "difference": rms(tuned - general)}
    return Table("The closed flow of the same chains, written in two ways", [row])


def accuracy(quick: bool) -> Table:
    cases = [
        ("ising", jf.random_ising, 10, 4.0, 6),
        ("second-neighbours", jf.random_second_neighbours, 10, 12.0, 8),
        ("power-law", jf.random_power_law, 10, 12.0, 8),
        ("heisenberg ladder", jf.random_heisenberg_lattice, (5, 2), 20.0, (4, 2)),
    ]
    rows = []
    for name, draw, shape, W, width in [("ising", jf.random_ising, 3, 4.0, 2)] if quick else cases:
        models = draw(0, shape, W, 20)
        n_up = models.n_sites // 2 if models.basis.conserving else None
        row = {"model": name, "W": W, "width": str(width)}
        for column, scheme in {"Closed": jf.Closed(), "Windows": jf.Windows(width)}.items():
            errors = jf.spectrum_error(jf.flow(models, scheme=scheme, n_up=n_up))
            row[column] = float(np.median(errors))
        rows.append(row)
    return Table("The spectrum error on 10 sites: median of 20", rows)


def long_ising_chain(quick: bool) -> Table:
    n, width = (4, 2) if quick else (1000, 6)
    result, seconds = timed(partial(jf.flow, jf.random_ising(0, n, 4.0), scheme=jf.Windows(width)))
    row = {"N": n, "scheme": str(result.scheme), "converged": bool(result.converged), "s": seconds}
    return Table("One Ising chain at W = 4", [row])


TABLES = [general_path, accuracy, long_ising_chain]
