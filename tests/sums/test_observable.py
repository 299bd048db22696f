"""A new observable is one class."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from oracles import all_spins, close, kronecker

import jaxflow as jf
from jaxflow.cli import main
from jaxflow.observables.local.base import OBSERVABLES, Observable

TIMES, NEEL = [0.5, 2.0], (-1) ** np.arange(6)


@pytest.fixture
def kind():
    class DomainWalls(Observable):
        name = "walls"
        axes = ("bond",)

        @classmethod
        def standard(cls, model, scheme, operator=None):
            return cls(np.array(model.basis.bonds))

        @staticmethod
        def on_cluster(solution, bonds):
            first, second = solution.spins[bonds.T]
            return solution.probabilities @ (first != second).T

    yield DomainWalls
    del OBSERVABLES["walls"]


def test_it_works_by_exact_by_windows_in_a_sweep_and_in_the_command(kind, tmp_path, capsys):
    chains, z = jf.random_heisenberg(0, 6, 8.0, 2), all_spins(6)
    states = [scipy.linalg.expm(-1j * t * kronecker(chains[1]))[:, 0b010101] for t in TIMES]
    expected = np.abs(states) ** 2 @ (z[:, 1:] != z[:, :-1])
    close(jf.evolve(chains, NEEL, TIMES, "walls")["walls"].values[1], expected, 1e-9)
    walls = jf.evolve(chains, NEEL, TIMES, "walls", scheme="windows:4")["walls"]
    values, error = walls.values, walls.scheme_error
    assert 1e-6 < np.abs(values[1] - expected).max() < error[1].max()

    data = jf.sweep(tmp_path, 6, 8, 2, scheme="windows:4", store=["walls"], times=TIMES)
    assert data.walls.dims[-2:] == ("time", "bond")
    close(data.walls[0, 0], values, 1e-12)
    close(data.walls_error[0, 0], error, 1e-12)
    command = "run --sites 6 --realizations 2 --scheme windows:4 --times 0.5,2 --observable walls"
    assert main(command.split()) == 0
    assert f"{values[:, 1, 3].mean():.5f}" in capsys.readouterr().out


def test_few_places_test_the_class_of_a_scheme():
    source = "".join(path.read_text() for path in Path(jf.__file__).parent.rglob("*.py"))
    kinds = "Scheme|Direct|Windows|Exact|Closed|Span|Truncated"
    assert len(re.findall(rf"isinstance\([^()]*\b({kinds})\b", source)) <= 5


def test_a_sweep_of_dynamics_does_not_flow_the_whole_model(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxflow.sweeps.store.run_flow", None)
    data = jf.sweep(tmp_path, 6, 8, 2, scheme="windows:4", store=["imbalance"], times=TIMES)
    assert data.converged.all() and data.l.isnull().all()
    chains = jf.random_heisenberg(0, 6, 8.0, 2)
    close(data.imbalance[0, 0], jf.imbalance(chains, TIMES, scheme="windows:4"), 1e-12)
