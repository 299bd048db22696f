"""A sweep counts only its own chunks, names the others, and deletes none."""

import shutil

import jax
import pytest
import xarray
from oracles import DATA

import jaxflow as jf
from jaxflow.sweeps import running

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STUDY = {"sites": 4, "disorder": 8, "store": "spectrum", "scheme": "exact", "chunk_size": 2}
slow = pytest.mark.slow


def scaled(factor):
    def model(key, size, disorder):
        return jf.XXZChain(factor * disorder * jax.random.uniform(key, (size,)), 0.5, 0.25)

    return {"model": model}


@pytest.mark.parametrize(
    ("ours", "theirs", "reason"),
    [
        ({"anisotropy": 5}, {"anisotropy": 0}, "anisotropy 0.0 in place of 5.0"),
        ({}, {"seed": 1}, "seed 1 in place of 0"),
        ({}, {"disorder": 4}, "W = 4, which is not in the grid"),
        pytest.param({}, {"n_up": 2}, "n_up 2 in place of None", marks=slow),
        pytest.param({}, {"model": "ising"}, "in place of", marks=slow),
        pytest.param(scaled(1), scaled(2), "another function", marks=slow),
    ],
)
def test_foreign_chunks_are_named_and_kept_and_their_rows_computed(tmp_path, ours, theirs, reason):
    clean = jf.sweep(tmp_path / "clean", realizations=4, **STUDY | ours)
    jf.sweep(tmp_path / "other", realizations=6, **STUDY | theirs)
    jf.sweep(mixed := tmp_path / "mixed", realizations=4, shard=(0, 2), **STUDY | ours)
    foreign = [shutil.copy(path, mixed) for path in sorted((tmp_path / "other").glob("*.h5"))]

    with pytest.warns(UserWarning, match=f"3 chunk.*another sweep.*{reason}") as said:
        assert jf.open_sweep(mixed).computed.values.ravel().tolist() == [True, True, False, False]
    assert all(path.rpartition("/")[2] in str(said[0].message) for path in foreign)
    with pytest.warns(UserWarning, match="another sweep"):
        xarray.testing.assert_identical(jf.sweep(mixed, realizations=4, **STUDY | ours), clean)
    assert set(foreign) <= set(map(str, mixed.iterdir()))


@pytest.mark.parametrize("is_replaced", [True, False])
def test_a_forgotten_job_stops_before_it_writes_into_a_new_sweep(
    tmp_path, monkeypatch, is_replaced
):
    new = jf.sweep(tmp_path / "new", realizations=2, anisotropy=5, **STUDY)
    folder, compute = tmp_path / "sweep", running.compute

    def while_the_folder_changes(study, chunk):
        shutil.rmtree(folder)
        shutil.copytree(tmp_path / "new", folder) if is_replaced else folder.mkdir()
        return compute(study, chunk)

    monkeypatch.setattr(running, "compute", while_the_folder_changes)
    with pytest.raises(ValueError, match="anisotropy is 5.0 there" if is_replaced else "removed"):
        jf.sweep(folder, realizations=4, anisotropy=0, **STUDY)
    assert len(list(folder.glob("*.h5"))) == is_replaced
    if is_replaced:
        xarray.testing.assert_identical(jf.open_sweep(folder), new)


@pytest.mark.parametrize(
    "folder", sorted(DATA.glob("format_*/*sweep")), ids=lambda x: f"{x.parent.name}/{x.name}"
)
def test_every_chunk_of_a_released_sweep_is_its_own(folder):
    assert jf.open_sweep(folder, []).computed.all()
