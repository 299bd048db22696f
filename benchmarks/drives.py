"""The kicked Ising model: windows and clusters against a state vector, and their cost."""

import importlib.util
import time
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import jaxflow as jf
from benchmarks.harness import Table, once, timed

CRYSTAL = 0.97 * np.pi / 2


def _angles(drive: jf.Drive) -> list[np.ndarray]:
    """Those of the kicks, the fields and the bonds of one period."""
    return [np.asarray(t * x) for model, t in drive.steps for _, _, x in model.terms]


def _random_spins(count: int, n: int) -> np.ndarray:
    return np.random.default_rng(0).choice([1, -1], (count, n))


def by_state_vector(drive: jf.Drive, spins: np.ndarray, periods: list[int]) -> np.ndarray:
    """<Z> of each site at each of ``periods``. The kick acts on four sites at a time."""
    kicks, fields, bonds = _angles(drive)
    n = len(spins)
    z = 1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n)[::-1] & 1)
    phases = np.exp(-1j * (z @ fields + (z[:, :-1] * z[:, 1:]) @ bonds))
    turns = [np.cos(g) * np.eye(2) - 1j * np.sin(g) * np.eye(2)[::-1] for g in kicks]
    groups = [reduce(np.kron, turns[i : i + 4]) for i in range(0, n, 4)]
    psi, found = np.all(z == spins, 1).astype(complex), []
    for period in range(1, periods[-1] + 1):
        for turn in groups:  # each moves its sites to the end
            psi = psi.reshape(len(turn), -1).T @ turn.T
        psi = phases * psi.ravel()
        if period in periods:
            found.append(np.abs(psi) ** 2 @ z)
    return np.array(found)


def memory(quick: bool) -> Table:
    n, width, count = (4, 3, 2) if quick else (16, 8, 8)
    periods, spins, rows = [10, 100, 1000], _random_spins(count, n), []
    for share in [0.97] if quick else [0.97, 0.94, 0.9, 0.06]:
        drives = jf.random_kicked_ising(0, n, realizations=count, kick=share * np.pi / 2)
        exact = [by_state_vector(drives[k], spins[k], periods) @ spins[k] / n for k in range(count)]
        call = partial(jf.imbalance, drives, periods, scheme=jf.Windows(width), state=spins)
        error, curve = np.abs(call() - np.array(exact)), call(average=True)
        row = {"kick over pi/2": share, "exact mean at 1000": np.mean(exact, 0)[-1]}
        row |= {f"error at {t}": x for t, x in zip(periods, np.median(error, 0), strict=True)}
        row |= {"worst": error.max(), "bias at 1000": float((curve.mean - np.mean(exact, 0))[-1])}
        marks = {"scheme's error": float(curve.scheme_error[-1]), "resolved": curve.resolved[-1]}
        rows.append(row | {key: np.asarray(x).item() for key, x in marks.items()})
    return Table(f"The memory of {count} chains of {n} sites by Windows({width}): medians", rows)


def couplings(quick: bool) -> Table:
    n, width, count = (4, 3, 2) if quick else (10, 8, 4)
    drives = jf.random_kicked_ising(0, n, realizations=count, kick=0.05)
    ours, exact = (
        jf.coupling_decay(jf.flow(drives, scheme=x)) for x in (jf.Windows(width), "exact")
    )
    rows = [
        {"distance": int(d), "Exact": float(b), "ratio": float(a / b), "resolved": bool(mark)}
        for d, a, b, mark in zip(
            ours.distance, ours.typical.mean, exact.typical.mean, ours.resolved, strict=False
        )
    ]
    return Table(f"Typical couplings of {n} sites at a kick of 0.05, by Windows({width})", rows)


def long_chains(quick: bool) -> Table:
    rows = []
    for n in [4] if quick else [100, 300, 1000]:
        drive, spins = jf.random_kicked_ising(0, n, kick=CRYSTAL), _random_spins(1, n)[0]
        call = partial(jf.imbalance, drive, scheme=jf.Windows(2 if quick else 7), state=spins)
        if not rows:  # few periods and many take different routes, and each is compiled
            call([1])
            call([10**6])
        value, seconds = once(partial(call, [10**6]))
        row = {"N": n, "memory": float(value[0]), "s": seconds, "ms per site": 1e3 * seconds / n}
        rows.append(row | ({"s for one period": once(partial(call, [1]))[1]} if not rows else {}))
    return Table("A million periods by Windows(7), with the estimate of the error", rows)


def _memory_on(graph: jf.Graph, size: int) -> Any:
    """The call that gives the memory of a time crystal after 5,000 periods, with its error."""
    drive = jf.random_kicked_ising(0, graph, kick=CRYSTAL)
    spins = _random_spins(1, graph.n_sites)[0]
    return lambda: jf.evolve(drive, spins, 5000, "imbalance", jf.Clusters(size))["imbalance"]


def processor(quick: bool) -> Table:
    graph, size = (jf.Graph(jf.bonds(4)), 2) if quick else (jf.heavy_hex(6, 3), 6)
    call = _memory_on(graph, size)
    found, first = once(call)
    row = {"memory": float(found.values), "error": float(found.scheme_error)}
    row |= {"s with compilation": first, "s again": once(call)[1]}
    return Table(f"{graph.n_sites} qubits after 5,000 periods by Clusters({size})", [row])


def against_eigh(quick: bool) -> Table:
    """Both sides are in seconds of a core. The smaller clusters of the error count only as ours."""
    graph, size = (jf.Graph(jf.bonds(4)), 2) if quick else (jf.heavy_hex(2, 1), 8)
    call = _memory_on(graph, size)
    once(call)
    start = time.process_time()
    once(call)
    ours = time.process_time() - start

    cover = jf.Clusters(size).cover(jf.random_kicked_ising(0, graph))
    random, theirs, clusters = np.random.default_rng(0), 0.0, 0
    for family, counts in cover.counts.items():
        real, imaginary = random.normal(size=(2, 2**family.size, 2**family.size))
        H = real + real.T + 1j * (imaginary - imaginary.T)
        with threadpool_limits(1):
            each = timed(partial(scipy.linalg.eigh, H, driver="evd"), 9)[1]
        theirs += each * np.count_nonzero(counts)
        clusters += int(np.count_nonzero(counts))
    row = {"clusters": clusters, "core s": ours, "of eigh": theirs, "ratio": ours / theirs}
    return Table(f"Clusters({size}) on {graph.n_sites} qubits, against eigh of each cluster", [row])


def _by_aer(drive: jf.Drive, spins: np.ndarray, periods: int) -> Any:
    """The call that runs the circuit, which is built beforehand."""
    from qiskit import QuantumCircuit
    from qiskit_aer import AerSimulator

    (kicks, fields, bonds), n = _angles(drive), len(spins)
    circuit = QuantumCircuit(n)
    circuit.x(np.flatnonzero(spins < 0).tolist())
    for _ in range(periods):
        for i in range(n):
            circuit.rx(2 * kicks[i], i)
            circuit.rz(2 * fields[i], i)
        for i in range(n - 1):
            circuit.rzz(2 * bonds[i], i, i + 1)
    circuit.save_probabilities()
    z = 1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)
    simulator = AerSimulator(method="statevector")
    return lambda: simulator.run(circuit).result().data()["probabilities"] @ z


def against_aer(quick: bool) -> Table:
    if importlib.util.find_spec("qiskit_aer") is None:
        return Table("Qiskit Aer", [{"skipped": "install the extra 'peers'"}])
    n, periods = (4, 2) if quick else (20, 1000)
    drive, spins = jf.random_kicked_ising(0, n, kick=CRYSTAL), _random_spins(1, n)[0]
    exact, theirs = once(_by_aer(drive, spins, periods))
    rows = []
    for width in [2] if quick else [6, 8]:
        call = partial(jf.magnetization, drive, spins, [periods], scheme=jf.Windows(width))
        values, seconds = timed(call, 1)
        row = {"width": width, "s": seconds, "Aer s": theirs, "speed-up": theirs / seconds}
        row["error of the memory"] = abs(float((values[0] - exact) @ spins / n))
        rows.append(row | {"of the worst site": float(np.abs(values[0] - exact).max())})
    return Table(f"{n} sites after {periods} periods, against Qiskit Aer's state vector", rows)


TABLES = [memory, couplings, long_chains, processor, against_eigh, against_aer]
