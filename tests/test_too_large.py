"""What cannot fit is refused before it is allocated, and the advice that comes with it works."""

import inspect
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from oracles import DATA

import jaxflow as jf

pytestmark = pytest.mark.slow
NO_LARGER_THAN_THEIR_INPUT = """
    coupling_decay coupling_length couplings disorder_average disorder_slope from_circuit
    from_fermions from_ladder from_netket from_openfermion from_pauli from_qiskit from_spin_half
    load read_chain read_circuit read_matrix save to_fermions to_ladder to_pauli to_quspin_order
    use_compilation_cache boson_operators spin_operators read_chip transmon_array
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on the addresses")
def test_under_a_cap_of_4_gb_every_function_refuses_and_says_what_fits(tmp_path):
    # Each thread takes addresses of its own, so the cap is for a machine of two cores.
    cores = sorted(os.sched_getaffinity(0))[:2]
    command = [sys.executable, DATA / "too_large.py", *map(str, cores)]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    said = dict(map(json.loads, printed.stdout.splitlines()))
    form = r"TooLargeError: .* needs about .* GB.*It fits (with up to|if you split .* into) \d+"
    assert {name: text for name, text in said.items() if not re.match(form, text)} == {}
    functions = {name for name in jf.__all__ if inspect.isfunction(getattr(jf, name))}
    assert functions - set(said) == set(NO_LARGER_THAN_THEIR_INPUT.split())


def chain(n_sites):
    return jf.XXZChain(np.random.default_rng(0).uniform(-8, 8, n_sites), 0.5, 0.25)


def neel(n_sites):
    return (-1) ** np.arange(n_sites)


def sparse(n_sites):
    """The flow itself is not what is tried, and so it has all the memory."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("JAXFLOW_MEMORY_GB")
        return jf.flow(chain(n_sites), scheme=jf.Truncated(2, 1), l_max=1e-3, off_tol=0)


def imbalance(model, time, scheme):
    return jf.imbalance(model, time, scheme=scheme, state=neel(model.n_sites))


OF_SITES = {
    "closed": lambda n: jf.flow(chain(n)).energies,
    "exact": lambda n: jf.flow(chain(n), scheme="exact").energies,
    "windows": lambda n: jf.flow(chain(n + 1), scheme=jf.Windows(n)).coupling([0]),
    "spectrum": lambda n: jf.exact_spectrum(chain(n)),
    "quench": lambda n: imbalance(chain(n), 1.0, "exact"),
    "late quench": lambda n: imbalance(chain(n), np.inf, "exact"),
    "quench in windows": lambda n: imbalance(chain(n + 1), 1.0, jf.Windows(n)),
    "drive": lambda n: imbalance(jf.random_kicked_ising(0, n), 2, "exact"),
    "operator": lambda n: jf.flow_operator(sparse(n), "z", 0),
    "eigenstate": lambda n: jf.eigenstates(sparse(n), neel(n)).energy,
    "sweep": lambda n: (
        jf.sweep("s", n, 8.0, 1, scheme="exact", store="imbalance", times=1).imbalance
    ),
}


@pytest.mark.parametrize("name", OF_SITES)
def test_the_advised_number_of_sites_runs(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "0.001")
    with pytest.raises(jf.TooLargeError) as refusal:
        OF_SITES[name](32)
    advised = int(re.search(r"up to (\d+) sites", str(refusal.value))[1])
    assert advised > 3 and np.isfinite(OF_SITES[name](advised)).all()


def test_the_advised_number_of_parts_runs(monkeypatch):
    chains = jf.random_heisenberg(0, 5, 8.0, 2000)
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "0.001")
    with pytest.raises(jf.TooLargeError) as refusal:
        jf.flow(chains)
    parts = int(re.search(r"into (\d+) parts", str(refusal.value))[1])
    assert jf.flow(chains[: -(-2000 // parts)]).converged.all()
