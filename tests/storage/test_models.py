"""Results of every model in files, and what a loaded result can still do."""

import json
import shutil

import h5py
import jax
import numpy as np
import pytest
import xarray
from oracles import (
    DATA,
    all_spins,
    close,
    flux_ladder,
    ising_terms,
    kronecker,
    matrix_of_terms,
    random_terms,
)

import jaxflow as jf
from jaxflow.observables.replays import replay

slow = pytest.mark.slow
SAVED = {"save_at": [0.0, 0.05]}
SHORT = {"l_max": 0.05, "off_tol": 0}


def single(terms):
    narrow = {"f": np.float32, "c": np.complex64}
    return [(x, sites, narrow[np.asarray(c).dtype.kind](c)) for x, sites, c in terms]


def flux(periodic=False):
    return jf.FermionModel((3, 2), flux_ladder(0, 3), periodic=periodic)


def odd_terms():
    """A constant, a term with no rows, a repeated term, and a repeated site."""
    extra = [("", [[]], 2.0), ("xy", [], 1.0), ("x", [[0]], 0.1), ("xyy", [[1, 2, 2]], 0.2)]
    return jf.SpinModel(3, ising_terms(0, 3, (2, 1)) + extra, periodic=True)


CASES = {
    "odd terms": lambda: jf.flow(odd_terms(), **SAVED),
    "nothing flips": lambda: jf.flow(jf.SpinModel(3, ising_terms(0, 3)[:2])),
    "only a constant": lambda: jf.rotate_spins(jf.SpinModel(2, [("", [[]], 2.0)])),
    "pairing, span": lambda: jf.flow(
        jf.FermionModel(4, random_terms(1, 4, fermions=True)), scheme=jf.Span(9), **SHORT
    ),
    "float32, span": lambda: jf.flow(
        jf.FermionModel((2, 2), single(flux_ladder(0, 2))), scheme=jf.Span(3), n_up=2, **SAVED
    ),
    "complex, exact": lambda: jf.flow(
        jf.SpinModel(3, random_terms(0, 3)), scheme=jf.Exact(), **SAVED, **SHORT
    ),
    "boxes": lambda: jf.flow(flux(True), scheme=jf.Windows((1, 2), jf.Closed()), n_up=3, **SAVED),
    "windows": lambda: jf.flow(
        jf.SpinModel(70, ising_terms(0, 70, (2,))), scheme=jf.Windows(2), solver=jf.Capped(0.2)
    ),
    "a sector goes on": lambda: jf.flow(jf.flow(flux(), n_up=2, **SHORT).hamiltonian, **SHORT),
    "rotations": lambda: jf.rotate_spins(jf.SpinModel(3, random_terms(0, 3)), off_tol=1e-3),
}


def round_trip(result, folder):
    jf.save(folder / "result.h5", result)
    loaded = jf.load(folder / "result.h5")
    assert jax.tree.structure(loaded) == jax.tree.structure(result)
    for a, b in zip(*map(jax.tree.leaves, (loaded, result)), strict=True):
        np.testing.assert_array_equal(a, b, strict=True)
    return loaded


@slow
@pytest.mark.parametrize("name", CASES)
def test_a_result_of_any_model_comes_back_whole(name, tmp_path):
    result = CASES[name]()
    assert str(round_trip(result, tmp_path)) == str(result)


@slow
@pytest.mark.parametrize("scheme", ["closed", "exact"])
def test_a_loaded_result_replays(scheme, tmp_path):
    result = jf.flow(jf.FermionModel((2, 2), flux_ladder(0, 2)), scheme=scheme)
    loaded, spins = round_trip(result, tmp_path), all_spins(4)[5]
    close(jf.lbits(loaded).weight_by_site, jf.lbits(result).weight_by_site, 0)
    close(jf.magnetization(loaded, spins, 2.0), jf.magnetization(result, spins, 2.0), 0)


def test_the_kept_files_hold_the_models_that_were_flowed():
    spins, fermions, boxes = (
        jf.load(DATA / f"format_2/{name}.h5").model for name in ("spins", "fermions", "boxes")
    )
    terms = [*ising_terms(0, 4, (2,)), ("", [[]], 1.5)]
    assert jax.tree.structure(spins) == jax.tree.structure(jf.SpinModel(4, terms))
    assert jax.tree.structure(boxes) == jax.tree.structure(flux((True, False)))
    assert [x.dtype.kind for x in fermions.coefficients] == ["f", "c", "c", "f"]
    expected = matrix_of_terms(4, flux_ladder(0, 2), fermions=True)
    close(matrix_of_terms(4, fermions.terms, fermions=True), expected, 1e-14)


def test_other_programs_rebuild_the_model_from_the_file():
    path = DATA / "format_2/fermions.h5"
    data = xarray.load_dataset(path)
    letters = data.term_letters.values[data.term_index.values]
    rows = zip(letters, data.term_sites.values, data.term_coefficients.values, strict=True)
    H = matrix_of_terms(4, [(x, [sites[sites >= 0]], c) for x, sites, c in rows], data.fermionic)
    kept = data.configuration.values
    close(np.sort(data.energies), np.linalg.eigvalsh(H[kept][:, kept]), 1e-11)
    with h5py.File(path) as file:
        assert [b"".join(row) for row in file["term_letters"]] == [b"n", b"+-", b"+-", b"nn"]
        close(file["term_coefficients"][...], data.term_coefficients, 0)
        assert file["lattice_shape"][...].tolist() == [2, 2]


def test_notes_may_have_the_names_of_variables(tmp_path):
    result = jf.load(DATA / "format_2/spins.h5")
    jf.save(tmp_path / "a.h5", result, shape="ring", conserving=1, fermionic="yes")
    assert jf.load(tmp_path / "a.h5").basis == result.basis


def test_a_missing_part_of_the_model_is_reported(tmp_path):
    path = shutil.copy(DATA / "format_2/spins.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        del file["conserving"]
    with pytest.raises(ValueError, match=r"damaged.*conserving"):
        jf.load(path)


def test_a_subclass_of_a_model_is_refused(tmp_path):
    class Mine(jf.SpinModel):
        pass

    result = jf.load(DATA / "format_2/complex_rotations.h5")
    result = type(result)(**vars(result) | {"model": Mine(4, ising_terms(0, 4))})
    with pytest.raises(ValueError, match=r"result\.model is a Mine.*plain"):
        jf.save(tmp_path / "a.h5", result)


@slow
def test_a_released_unitary_flow_replays_with_its_own_solver(monkeypatch):
    result, solvers, solve = jf.load(DATA / "released/unitary.h5"), [], replay.solve

    def watched(job, request):
        solvers.append(request.settings.solver)
        return solve(job, request)

    monkeypatch.setattr(replay, "solve", watched)
    vectors = jf.eigenstates(result, all_spins(4)).vectors
    close(vectors @ kronecker(result.model), result.energies[:, None] * vectors, 1e-6)
    with h5py.File(DATA / "released/unitary.h5") as file:
        assert (file.attrs["format_version"], file.attrs["solver"]) == (1, "unitary")
        close(jf.lbits(result).overlap, file.attrs["lbit_overlap"], 1e-6)
    assert solvers and all(type(solver) is jf.Unitary for solver in solvers)


@slow
@pytest.mark.parametrize("version", [1, 2])
def test_a_kept_sweep_extends_and_keeps_its_chunks(version, tmp_path):
    folder = shutil.copytree(DATA / f"format_{version}/sweep", tmp_path / "sweep")
    before, chunks = jf.open_sweep(folder), {p: p.read_bytes() for p in folder.glob("*.h5")}
    study = {"sites": 4, "disorder": [4, 8], "seed": 3, "store": ["couplings", "spectrum"]}
    jf.sweep(folder, realizations=3, **study)
    after = jf.open_sweep(folder)
    xarray.testing.assert_equal(after.isel(realization=slice(2)), before)
    expected = jf.flow(jf.random_heisenberg(3, 4, 8.0, 3)).spectrum
    close(after.spectrum.sel(sites=4, disorder=8), expected, 1e-7)
    assert all(path.read_bytes() == content for path, content in chunks.items())
    assert json.loads((folder / "sweep.json").read_text())["realizations"] == 3


@slow
def test_a_kept_sweep_of_a_named_model_extends(tmp_path):
    folder = shutil.copytree(DATA / "format_2/ising_sweep", tmp_path / "sweep")
    before = jf.open_sweep(folder)
    study = {"sites": 4, "disorder": 4, "seed": 3, "model": "ising", "scheme": "windows:3"}
    stored = {"store": ["couplings", "imbalance"], "times": [0.5, np.inf]}
    jf.sweep(folder, realizations=3, **study, **stored)
    after = jf.open_sweep(folder)
    kept = [name for name in before if "realization" in before[name].dims]
    xarray.testing.assert_equal(after[kept].isel(realization=slice(2)), before[kept])
    close(after.imbalance_mean, after.imbalance.mean("realization"), 1e-12)
    expected = jf.imbalance(jf.random_ising(3, 4, 4.0, 3), stored["times"], scheme=jf.Windows(3))
    close(after.imbalance.sel(sites=4, disorder=4), expected, 1e-7)


@slow
def test_a_kept_sweep_of_drives_extends(tmp_path):
    folder = shutil.copytree(DATA / "format_3/drive_sweep", tmp_path / "sweep")
    before = jf.open_sweep(folder).autocorrelation.values
    study = {"scheme": "windows:3", "store": ["autocorrelation"], "times": [1, 10]}
    after = jf.sweep(folder, 4, [1.5], 3, model="kicked-ising", kick=1.5, **study)
    close(after.autocorrelation[:, :, :2], before, 0)
    drive = jf.random_kicked_ising(0, 4, 1.5, 3, kick=1.5)
    expected = jf.autocorrelation(drive, [1, 10], scheme="windows:3")
    close(after.autocorrelation[0, 0], expected, 1e-12)
