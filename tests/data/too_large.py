"""Asks every public function for too much, under a cap of 4 GB, and prints what each says.

Its arguments are the cores that it may use.
"""

import functools
import json
import os
import resource
import sys
import warnings
from pathlib import Path

os.sched_setaffinity(0, map(int, sys.argv[1:]))
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, resource.getrlimit(resource.RLIMIT_AS)[1]))

import numpy as np  # noqa: E402
import scipy.sparse  # noqa: E402

import jaxflow as jf  # noqa: E402

warnings.simplefilter("ignore")
HUGE = 10**10


def chain(n_sites):
    return jf.XXZChain(np.random.default_rng(0).uniform(-8, 8, n_sites), 0.5, 0.25)


def bosons(n_sites):
    return jf.random_bose_hubbard(0, n_sites, 8.0)


def neel(n_sites):
    return (-1) ** np.arange(n_sites)


@functools.cache
def flowed(scheme, n_sites=32):
    return jf.flow(chain(n_sites), scheme=scheme, l_max=1e-3, off_tol=0)


def one_sector(n_sites):
    return jf.flow(chain(n_sites), scheme="exact", n_up=1)


def sparse():
    return flowed(jf.Truncated(2, 2))


def quench(n_sites, times, scheme, model=chain, wanted="magnetization"):
    return lambda: jf.evolve(model(n_sites), neel(n_sites), times, wanted, scheme)


def read_model():
    Path("terms.txt").write_text(f"spins {HUGE}\nz 0 1.0\n")
    return jf.read_model("terms.txt")


def open_sweep():
    jf.sweep("small", 3, 8.0, 1, store="spectrum", scheme="exact")
    manifest = json.loads(Path("small/sweep.json").read_text())
    Path("small/sweep.json").write_text(json.dumps(manifest | {"realizations": 4 * 10**9}))
    return jf.open_sweep("small")


kicked = functools.partial(jf.random_kicked_ising, 0)
WIDE, LONG, EXACT = scipy.sparse.eye_array(10**6), chain(40), {"scheme": "exact"}
CALLS = {
    "autocorrelation": lambda: jf.autocorrelation(LONG, 1.0, **EXACT),
    "bonds": lambda: jf.bonds(HUGE),
    "bonds of second neighbours": lambda: jf.bonds(jf.Graph([(0, 1)], 10**5), neighbour=2),
    "correlation": lambda: jf.correlation(LONG, neel(40), 1.0, [0, 1], **EXACT),
    "diagnose": lambda: jf.diagnose(sparse()),
    "divergence": lambda: jf.divergence(WIDE),
    "effective_model": lambda: jf.effective_model(LONG, [0, 0], **EXACT),
    "effective_model of 15 sites": lambda: jf.effective_model(chain(15), [0, 0], **EXACT),
    "effective_model of bosons": lambda: jf.effective_model(bosons(30), [1, 0, 1], **EXACT),
    "effective_model by Windows": lambda: jf.effective_model(
        chain(60), [0, 0], 0, None, "windows:30"
    ),
    "effective_model with many terms": lambda: jf.effective_model(
        chain(10_000), [0, 0], scheme="windows:8"
    ),
    "lbit_operator": lambda: jf.lbit_operator(one_sector(30), 0),
    "flow_matrix to blocks": lambda: jf.flow_matrix(np.eye(5000), charges=np.arange(5000) % 2),
    "eigenstate_entanglement": lambda: jf.eigenstate_entanglement(sparse(), neel(32)),
    "eigenstate_expectation": lambda: jf.eigenstate_expectation(sparse(), ("z", [0]), neel(32)),
    "eigenstates": lambda: jf.eigenstates(sparse(), neel(32)),
    "eigenstates of many labels": lambda: jf.eigenstates(
        flowed("closed", 10), np.ones((10**6, 10))
    ),
    "entanglement_growth": lambda: jf.entanglement_growth(LONG, neel(40), 1.0, **EXACT),
    "energy_shifts": lambda: jf.energy_shifts(bosons(300), [(0, 1)], "exact"),
    "energy_shifts by Clusters": lambda: jf.energy_shifts(bosons(60), [range(9)], "clusters:20"),
    "evolve bosons": lambda: jf.evolve(bosons(40), [1, 0] * 20, 1.0, "imbalance", "exact"),
    "flow bosons": lambda: jf.flow(bosons(12), **EXACT),
    "flow bosons by Windows": lambda: jf.flow(bosons(60), scheme="windows:12"),
    "QuditModel": lambda: jf.QuditModel(3, [("xxx", [range(3)], 1.0)], {"x": np.ones((99, 99))}),
    "estimate_error": lambda: jf.estimate_error(sparse(), reference="exact"),
    "eta": lambda: jf.eta(LONG),
    "evolve": quench(40, 1.0, "exact"),
    "evolve 28 sites": quench(28, 1.0, "exact"),
    "evolve 400 sites": quench(400, 1.0, "exact"),
    "evolve late": quench(18, 1e9, "exact"),
    "evolve for ever": quench(40, np.inf, "exact"),
    "evolve by Closed": quench(40, 1.0, "closed"),
    "evolve by Truncated": quench(40, 1.0, jf.Truncated(2, 2)),
    "evolve by Windows": quench(60, 1.0, "windows:36"),
    "evolve by Clusters": quench(60, 1.0, "clusters:36"),
    "evolve a drive": quench(40, 1, "exact", kicked),
    "evolve a drive by Windows": quench(60, 1, "windows:36", kicked),
    "evolve at many times": quench(1000, np.arange(1e6), "windows:4"),
    "evolve with growth": lambda: jf.evolve(
        chain(60), neel(60), 1.0, "imbalance", "windows:36", tolerance=0.1, widest=40
    ),
    "exact_spectrum": lambda: jf.exact_spectrum(LONG),
    "exact_spectrum of a drive": lambda: jf.exact_spectrum(kicked(40)),
    "expectation": lambda: jf.expectation(LONG, ("z", [0]), neel(40), 1.0, **EXACT),
    "flow": lambda: jf.flow(LONG),
    "flow by Exact": lambda: jf.flow(chain(16), **EXACT),
    "flow by Span": lambda: jf.flow(LONG, scheme="span:4"),
    "flow by Windows": lambda: jf.flow(chain(60), scheme="windows:36"),
    "flow by Clusters": lambda: jf.flow(chain(60), scheme="clusters:36"),
    "flow a batch": lambda: jf.flow(jf.random_heisenberg(0, 14, 8.0, 10**4)),
    "flow a drive": lambda: jf.flow(kicked(40), **EXACT),
    "flow_band": lambda: jf.flow_band(np.eye(2, 10**5), save_at=np.arange(1e5)),
    "flow_matrix": lambda: jf.flow_matrix(WIDE),
    "flow_matrix with a path": lambda: jf.flow_matrix(np.eye(300), save_at=np.arange(1e5)),
    "flow_operator": lambda: jf.flow_operator(sparse(), "z", 0),
    "flow_operator of windows": lambda: jf.flow_operator(flowed("windows:2"), "z", 0),
    "from_quspin": lambda: jf.from_quspin([["z", [[1.0, 0]]]], HUGE),
    "from_quspin_fermions": lambda: jf.from_quspin_fermions([["n", [[1.0, 0]]]], HUGE),
    "from_quspin_spins": lambda: jf.from_quspin_spins([["z", [[1.0, 0]]]], HUGE),
    "gap_ratio": lambda: jf.gap_ratio(sparse()),
    "heavy_hex": lambda: jf.heavy_hex(10**5, 10**5),
    "imbalance": lambda: jf.imbalance(LONG, 1.0, **EXACT),
    "in_eigenstates": lambda: jf.in_eigenstates(sparse(), neel(32), "magnetization"),
    "invariant": lambda: jf.invariant(LONG, 2),
    "jacobi": lambda: jf.jacobi(np.eye(3), max_steps=HUGE),
    "lbits": lambda: jf.lbits(sparse()),
    "lbits of a long chain": lambda: jf.lbits(flowed("windows:2", 20_000)),
    "magnetization": lambda: jf.magnetization(LONG, neel(40), 1.0, **EXACT),
    "map_samples": lambda: jf.map_samples(jf.exact_spectrum, jf.random_heisenberg(0, 40, 8.0, 2)),
    "non_closed_term": lambda: jf.non_closed_term(LONG),
    "open_sweep": open_sweep,
    "otoc": lambda: jf.otoc(LONG, 1.0, [0, 1], **EXACT),
    "qr_iteration": lambda: jf.qr_iteration(WIDE),
    "read_model": read_model,
    "rhs": lambda: jf.rhs(LONG),
    "rotate_spins": lambda: jf.rotate_spins(chain(60), order=30),
    "rotate_states": lambda: jf.rotate_states(sparse(), np.ones(4)),
    "spectrum_error": lambda: jf.spectrum_error(sparse()),
    "sweep": lambda: jf.sweep("large", 40, 8.0, 2),
    "sweep of dynamics": lambda: jf.sweep("large", 40, 8.0, 2, store="imbalance", times=1, **EXACT),
    "sweep of many": lambda: jf.sweep("large", 4, 8.0, 4 * 10**9),
    "toda_solution": lambda: jf.toda_solution(WIDE, 1.0),
    "to_matrix": LONG.to_matrix,
    "spins": LONG.basis.spins,
}
for name in (x for x in jf.__all__ if x.startswith("random_")):
    CALLS[name] = functools.partial(getattr(jf, name), 0, HUGE, 8.0)
    CALLS[f"{name} many times"] = functools.partial(getattr(jf, name), 0, 10, 8.0, 10**9)

for name, call in CALLS.items():
    try:
        call()
        said = "no refusal"
    except Exception as error:
        said = f"{type(error).__name__}: {error}"
    print(json.dumps([name, said]), flush=True)
