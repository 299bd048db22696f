import dataclasses
import json
import shutil

import jax
import numpy as np
import pytest
import xarray
from oracles import DATA, close

import jaxflow as jf
from jaxflow.cli import main
from jaxflow.solver.settings import SOLVERS
from jaxflow.sweeps import running
from jaxflow.sweeps.chunks import compute
from jaxflow.sweeps.resuming import earlier_study
from jaxflow.sweeps.stream import STREAMS, USUAL
from jaxflow.sweeps.study import Chunk, plan_study

STUDY = {"sites": 4, "disorder": [4, 8], "seed": 3, "store": ["couplings", "spectrum"]}
OPTIONS = {"rtol": 1e-6, "atol": 1e-7, "off_tol": 1e-5, "max_steps": 5000}


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(DATA / "format_1" / "sweep", tmp_path / "old")


def edit_manifest(folder, change):
    manifest = json.loads((folder / "sweep.json").read_text())
    change(manifest)
    (folder / "sweep.json").write_text(json.dumps(manifest))


@pytest.mark.slow
@pytest.mark.parametrize("options", [OPTIONS, {"solver": "exponential", "l_max": 1e6}])
def test_options_left_out_are_those_of_the_folder(tmp_path, options):
    parts = tmp_path / "parts"
    jf.sweep(parts, realizations=1, **STUDY, **options)
    jf.sweep(parts, realizations=2, **STUDY, step_size=None, **dict([min(options.items())]))
    command = "sweep --sites 4 --disorder 4,8 --seed 3 --store spectrum,couplings --quiet"
    assert main([*command.split(), "--realizations", "3", "--out", str(parts)]) == 0
    whole = jf.sweep(tmp_path / "whole", realizations=4, **STUDY, **options)
    xarray.testing.assert_identical(jf.sweep(parts, realizations=4, **STUDY), whole)
    assert all(whole.attrs[name] == value for name, value in options.items())
    explicit = {"rtol": 1e-8} if "rtol" in options else {"l_max": np.inf}
    with pytest.raises(ValueError, match=f"other settings: {min(explicit)} is"):
        jf.sweep(parts, realizations=5, **STUDY, **explicit)


def test_a_released_sweep_holds_todays_chains_and_gains_a_record_of_them(old):
    data = jf.sweep(old, realizations=2, **STUDY).sel(sites=4, disorder=8)
    close(data.spectrum, jf.flow(jf.random_heisenberg(3, 4, 8.0, 2)).spectrum, 1e-7)
    assert earlier_study(old).stream.name == USUAL
    before, after = (
        json.loads((folder / "sweep.json").read_text()) for folder in (DATA / "format_1/sweep", old)
    )
    assert after["study"].pop("quench") is after["study"]["model"].pop("wave_number") is None
    assert after["study"]["flow"].pop("angle_tol") is None  # it keeps the stop that it began with
    assert set(after) - set(before) == {"stream"} and after["study"] == before["study"]


def test_unrecorded_chains_of_another_stream_are_not_extended(old):
    edit_manifest(old, lambda manifest: manifest["study"].update(seed=4))
    with pytest.raises(ValueError, match="other chains than seed=4"):
        jf.sweep(old, realizations=3, **STUDY | {"seed": 4})
    assert jf.open_sweep(old).computed.shape == (1, 2, 2)


def test_a_job_or_a_worker_that_draws_other_numbers_stops(tmp_path, monkeypatch):
    jf.sweep(tmp_path, realizations=1, **STUDY)
    draw = STREAMS[USUAL]
    monkeypatch.setitem(STREAMS, USUAL, lambda seed, *rest: draw(seed + 1, *rest))
    with pytest.raises(ValueError, match="the sweep began with"):
        jf.sweep(tmp_path, realizations=2, **STUDY)
    with pytest.raises(ValueError, match="the sweep began with"):
        compute(earlier_study(tmp_path), Chunk(4, 8.0, 1, 2))
    assert jf.open_sweep(tmp_path).computed.shape == (1, 2, 1)


def test_a_stream_of_a_later_release_opens_but_does_not_extend(old):
    edit_manifest(old, lambda manifest: manifest.update(stream={"name": "next", "sample": []}))
    assert jf.open_sweep(old).converged.all()
    with pytest.raises(ValueError, match="newer jaxflow"):
        jf.sweep(old, realizations=3, **STUDY)


@pytest.mark.slow
@pytest.mark.parametrize("name", STREAMS)
def test_a_float32_sweep_without_a_record_keeps_its_stream(tmp_path, name):
    with jax.enable_x64(False):
        study = plan_study(4, 8, 3, "wegner", "closed", None, "fields", None, {}).with_stream(name)
        running.run_study(tmp_path, study, 2)
        edit_manifest(tmp_path, lambda manifest: manifest.pop("stream"))
        data = jf.sweep(tmp_path, 4, 8, 4, seed=3, store=["fields"])
        key = jax.random.split(jax.random.fold_in(jax.random.key(3), 3))[0]
        native = 4 * np.asarray(jax.random.uniform(key, (4,), minval=-1.0))
    assert dataclasses.asdict(earlier_study(tmp_path)) == dataclasses.asdict(study)
    expected = jf.random_heisenberg(3, 4, 8.0, 4).h[3] if name == USUAL else native
    close(data.h[0, 0, 3], expected, 1e-6)


@pytest.mark.parametrize(
    ("solver", "name"),
    [
        (jf.Scheduled(4), "scheduled:4"),
        pytest.param(jf.Capped(0.05), "capped:0.05", marks=pytest.mark.slow),
        pytest.param(jf.Scheduled(), "scheduled", marks=pytest.mark.slow),
    ],
)
def test_a_solver_keeps_its_parameter(tmp_path, solver, name):
    study = {"sites": 4, "disorder": 8, "scheme": "exact", "n_up": 2, "store": ["energies"]}
    jf.sweep(tmp_path, realizations=1, solver=solver, **study)
    jf.sweep(tmp_path, realizations=2, solver=name, **study)
    jf.sweep(tmp_path, realizations=3, **study)
    data = jf.open_sweep(tmp_path)
    expected = jf.flow(jf.random_chain(0, 4, 8.0, 3), scheme="exact", n_up=2, solver=solver)
    assert data.solver == name
    close(data.steps[0, 0], expected.steps, 0)
    close(data.energies[0, 0], expected.energies, 1e-12)
    with pytest.raises(ValueError, match=f"solver is '{name}' there and 'scheduled:2' here"):
        jf.sweep(tmp_path, realizations=4, solver=jf.Scheduled(2), **study)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_object_plans_the_same_study_as_its_name(name):
    settings = 4, 8, 0, "wegner", "exact", None, None, None
    by_object, by_name = (plan_study(*settings, {"solver": x}) for x in (SOLVERS[name](), name))
    assert by_object == by_name and by_name.flow["solver"] == name


def test_a_solver_with_code_of_its_own_or_a_bad_parameter_is_refused(tmp_path):
    class Own(jf.Scheduled):
        pass

    for solver, message in (Own(4), "built in"), ("scheduled:x", "'scheduled:4'"):
        with pytest.raises(ValueError, match=message):
            jf.sweep(tmp_path / "new", 4, 8, 1, scheme="exact", solver=solver)
