"""The sites on which a sweep measures an operator, and the coordinates that name them."""

import json
import shutil

import jax
import numpy as np
import pytest
import scipy.linalg
from oracles import DATA, close, matrix_of_terms

import jaxflow as jf
from jaxflow.cli import main

QUENCH = {"scheme": "exact", "store": ["expectation"], "times": [1.0], "operator": "+-"}
RING = {"model": "fermions", "flux": 0.7, "periodic": True}
FORWARD = [[0, 1], [1, 2], [2, 3], [3, 0]]
ASCENDING = [[0, 1], [1, 2], [2, 3], [0, 3]]


def hoppings(bonds, count):
    """The mean of c+_i c_j at t = 1 after the checkerboard, from explicit matrices."""
    models = jf.random_fermions(0, 4, 4.0, count, flux=0.7, periodic=True)
    operators = [matrix_of_terms(4, [("+-", [bond], [1.0])], fermions=True) for bond in bonds]
    states = [scipy.linalg.expm(-1j * np.asarray(H))[:, 0b0101] for H in models.to_matrix()]
    return np.array([[state.conj() @ x @ state for x in operators] for state in states])


def rows_of(point):
    return np.stack([point.first_site, point.second_site], -1).tolist()


def test_a_ring_closes_as_in_bonds(tmp_path):
    jf.sweep(tmp_path, 4, 4, 2, **RING, **QUENCH)
    point = jf.sweep(tmp_path, 4, 4, 4, **RING, **QUENCH).expectation.sel(sites=4, disorder=4)
    assert rows_of(point) == FORWARD == jf.bonds(4, periodic=True).tolist()
    close(point.sel(time=1), hoppings(FORWARD, 4), 1e-10)
    assert abs(point.imag[..., -1]).min() > 1e-3


def test_a_released_sweep_keeps_its_bonds(tmp_path):
    folder = shutil.copytree(DATA / "format_3/ring_sweep", tmp_path / "old")
    assert rows_of(jf.open_sweep(folder).sel(sites=4)) == ASCENDING
    for count in 4, 6:  # the second call finds a manifest of the present format
        data = jf.sweep(folder, 4, 4, count, **RING, **QUENCH)
        assert rows_of(data.sel(sites=4)) == ASCENDING
        close(data.expectation[0, 0, :, 0], hoppings(ASCENDING, count), 1e-10)


@pytest.mark.slow
def test_the_command_follows_bonds(capsys):
    command = "run --model fermions --flux 0.7 --periodic --sites 4 --disorder 4 --realizations 2"
    quench = "--scheme exact --times 1 --observable expectation --operator nz --quiet"
    assert main([*command.split(), *quench.split()]) == 0
    last = capsys.readouterr().out.strip().splitlines()[-1].split()
    models = jf.random_fermions(0, 4, 4.0, 2, flux=0.7, periodic=True)
    expected = jf.expectation(models, ("nz", [[3, 0]]), [1, -1, 1, -1], [1.0], scheme="exact")
    assert last[1] == "3"
    close(float(last[2]), np.mean(expected), 1e-5)


@pytest.mark.slow
def test_each_size_of_a_function_has_its_rows_in_eigenstates(tmp_path):
    phase = np.exp(0.3j)

    def ring(key, size, disorder):
        bonds, fields = jf.bonds(size, periodic=True), jax.random.uniform(key, (size,))
        hops = [("+-", bonds, phase), ("+-", bonds[:, ::-1], phase.conjugate())]
        return jf.FermionModel(size, [("n", range(size), disorder * fields), *hops], periodic=True)

    study = {"scheme": "exact", "model": ring, "store": ["eigenstate_expectation"]}
    data = jf.sweep(tmp_path / "bonds", [3, 4], 4, 1, operator="+-", **study)
    assert rows_of(data) == [[[0, 1], [1, 2], [2, 0], [-1, -1]], FORWARD]
    # In an eigenstate the same current flows through every bond.
    currents = (phase * data.eigenstate_expectation.sel(sites=4).values).imag
    assert abs(currents).max() > 1e-4
    close(currents, np.broadcast_to(currents[..., :1], currents.shape), 1e-6)

    manifest = json.loads((tmp_path / "bonds/sweep.json").read_text())
    del manifest["rows"]
    (tmp_path / "bonds/sweep.json").write_text(json.dumps(manifest | {"format_version": 3}))
    assert "first_site" not in jf.open_sweep(tmp_path / "bonds").coords
    again = jf.sweep(tmp_path / "bonds", [3, 4], 4, 1, operator="+-", **study)
    assert rows_of(again.sel(sites=4)) == ASCENDING

    single = jf.sweep(tmp_path / "sites", 4, 4, 1, **study)
    assert single.first_site.values.tolist() == [[0, 1, 2, 3]] and "second_site" not in single
