import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray
from oracles import DATA, close, spectrum_error

import jaxflow as jf
from jaxflow.cli import main
from jaxflow.sweeps import running

STUDY = {"sites": 4, "disorder": [4, 8], "seed": 3, "store": ["couplings", "spectrum"]}
COUNT = 12
COMMAND = "sweep --sites 4 --disorder 4,8 --seed 3 --store spectrum,couplings --quiet"
COMMAND = f"{COMMAND} --realizations {COUNT} --chunk-size 2 --out".split()


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    jf.sweep(folder, realizations=COUNT, chunk_size=5, **STUDY)
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


@pytest.fixture
def computed(monkeypatch):
    """The chunks that this process goes on to compute."""
    chunks, compute = [], running.compute
    monkeypatch.setattr(running, "compute", lambda s, c: chunks.append(c) or compute(s, c))
    return chunks


def same(folder, finished):
    xarray.testing.assert_identical(jf.open_sweep(folder), jf.open_sweep(finished))


def test_the_numbers_are_those_of_a_plain_flow(finished):
    point = jf.open_sweep(finished).sel(sites=4, disorder=8)
    result = jf.flow(jf.random_heisenberg(3, 4, 8.0, COUNT))
    assert point.converged.all() and point.converged.dims == ("realization",)
    close(point.spectrum, result.spectrum, 0)
    close(point.i2_diag, result.i2_diag, 1e-13)
    pairs = np.abs([result.coupling((0, 2)), result.coupling((1, 3))])
    close(point.coupling_mean.sel(distance=2), pairs.mean(0), 1e-14)


def test_extending_computes_only_what_is_new(finished, tmp_path, computed):
    jf.sweep(tmp_path, realizations=7, **STUDY)
    for count in COUNT, COUNT, 3:
        jf.sweep(tmp_path, realizations=count, **STUDY)
    assert [chunk[2:] for chunk in computed] == [(0, 7)] * 2 + [(7, COUNT)] * 2
    same(tmp_path, finished)


@pytest.mark.parametrize(
    "change", [{"seed": 4}, {"disorder": [4]}, {"generator": "sign"}, {"rtol": 1e-6}, {"tilt": 1}]
)
def test_other_settings_are_refused(copy, finished, change):
    with pytest.raises(ValueError, match=f"other settings: {min(change)} is"):
        jf.sweep(copy, realizations=2 * COUNT, **STUDY | change)
    same(copy, finished)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_up": "half"}, "all sectors"),
        ({"sites": [4, 60]}, "GB"),
        ({"store": ["entropy"]}, "store"),
        ({"store": ["imbalance"]}, "times"),
        ({"generator": jf.White([0.1, 0.2])}, "takes one generator"),
        ({"shard": "3/2"}, "shard"),
        ({"accuracy": 1}, "no option"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        jf.sweep(tmp_path / "new", realizations=2, **STUDY | change)
    assert not os.listdir(tmp_path)


@pytest.mark.slow
def test_a_generator_of_the_users_is_known_again_by_its_values(tmp_path):
    def run(generator, count):
        return jf.sweep(tmp_path, 4, 8.0, count, seed=3, generator=generator, store=["spectrum"])

    run(lambda d: d + d**3, 1)
    data = run(lambda d: d * (1 + d**2), 2).sel(sites=4, disorder=8)
    alone = jf.flow(jf.random_heisenberg(3, 4, 8.0, 2), lambda d: d + d**3)
    np.testing.assert_allclose(data.spectrum, alone.spectrum, atol=1e-9)
    with pytest.raises(ValueError, match="other settings: generator is"):
        run(lambda d: d + 2 * d**3, 3)
    assert jf.open_sweep(tmp_path).attrs["generator"].startswith("own")


def test_a_damaged_chunk_is_reported_and_computed_again(copy, finished, computed):
    victim = min(copy.glob("*.h5"))
    victim.write_bytes(victim.read_bytes()[:-1] + b"?")
    with pytest.warns(UserWarning, match="damaged"):
        partial = jf.open_sweep(copy)
    assert partial.computed.sum() == partial.converged.sum() == 2 * COUNT - 5
    assert partial.i2_off.isnull().sum() == 5
    with pytest.warns(UserWarning, match="computed again"):
        jf.sweep(copy, realizations=COUNT, **STUDY)
    assert len(computed) == 1
    same(copy, finished)


@pytest.mark.parametrize(
    ("fault", "status"), [(OSError(28, "No space left on device"), 2), (KeyboardInterrupt(), 130)]
)
@pytest.mark.parametrize("chunks", [0, 2])
def test_a_full_disk_or_ctrl_c_keeps_finished_work(tmp_path, monkeypatch, fault, status, chunks):
    calls = []

    def failing(_):
        calls.append(None)
        if len(calls) > 1 + chunks:
            raise fault

    monkeypatch.setattr(os, "fsync", failing)
    assert main([*COMMAND, str(tmp_path)]) == status
    dataset = jf.open_sweep(tmp_path)
    assert dataset.converged.sum() == dataset.i2_diag.count() == 2 * chunks
    assert len(os.listdir(tmp_path)) == 1 + chunks


def test_a_newer_format_is_refused(copy):
    manifest = json.loads((copy / "sweep.json").read_text())
    (copy / "sweep.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(ValueError, match="newer jaxflow"):
        jf.open_sweep(copy)


def test_a_released_sweep_opens_and_extends(finished, tmp_path):
    old = shutil.copytree(DATA / "format_1" / "sweep", tmp_path / "old")
    assert jf.open_sweep(old).converged.sum() == 4
    extended = jf.sweep(old, realizations=COUNT, **STUDY)
    # The kept chunks took other steps, as a sector's mean energy counted in their tolerance.
    ends = (data.drop_vars(["steps", "l"]) for data in (extended, jf.open_sweep(finished)))
    xarray.testing.assert_allclose(*ends, atol=1e-9)


@pytest.mark.slow
def test_killed_in_the_middle_of_a_write(finished, tmp_path, computed):
    code = f"""
import os, signal
from jaxflow.cli import main
calls = []
def die_with_half_a_file(descriptor):
    calls.append(None)
    if len(calls) == 5:
        os.ftruncate(descriptor, 1000)
        os.kill(os.getpid(), signal.SIGKILL)
os.fsync = die_with_half_a_file
main({[*COMMAND, str(tmp_path)]})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    assert jf.open_sweep(tmp_path).computed.sum() == 6
    jf.sweep(tmp_path, realizations=COUNT, **STUDY)
    assert sum(chunk.stop - chunk.start for chunk in computed) == 2 * COUNT - 6
    same(tmp_path, finished)


@pytest.mark.slow
def test_two_shards_at_once(finished, tmp_path):
    command = [sys.executable, "-m", "jaxflow", *COMMAND, tmp_path, "--shard"]
    jobs = [subprocess.Popen([*command, shard]) for shard in ("0/2", "1/2")]
    assert [job.wait() for job in jobs] == [0, 0]
    assert len(list(tmp_path.glob("*.h5"))) == COUNT
    same(tmp_path, finished)


@pytest.mark.parametrize("first", [0, 1])
def test_shards_cover_each_realization_once(first):
    shares = [running.share_of((k, 5), 13) for k in range(first, first + 5)]
    assert sorted(k for share in shares for k in share) == list(range(13))


@pytest.mark.slow
def test_a_dask_worker_is_killed(finished, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    local |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=2, **local) as cluster:
        victims, write = [cluster.workers[0].pid], running.on_disk.write_chunk

        def write_and_kill(*args):
            write(*args)
            while victims:
                os.kill(victims.pop(), signal.SIGKILL)

        monkeypatch.setattr(running.on_disk, "write_chunk", write_and_kill)
        assert main([*COMMAND, str(tmp_path), "--scheduler", cluster.scheduler_address]) == 0
    assert not victims
    same(tmp_path, finished)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxflow.ApproximationWarning")
def test_every_quantity_over_two_sizes_with_failures(tmp_path):
    store = "fields,energies,couplings,gap_ratio,spectrum_error,lbits,imbalance"
    with pytest.warns(jf.ConvergenceWarning, match="STALLED"):
        data = jf.sweep(tmp_path / "s", [4, 5], [0, 8], 3, store=store, times=[1, 10])
    chains, point = jf.random_heisenberg(0, 4, 8.0, 3), data.sel(sites=4, disorder=8)
    close(point.h[:, :4], chains.h, 0)
    close(point.imbalance, jf.imbalance(chains, [1, 10]), 1e-6)
    close(point.lbit_overlap[:, :4], jf.lbits(jf.flow(chains)).overlap, 1e-12)
    assert point.h[:, 4].isnull().all()
    half_filled = jf.flow(chains, n_up=2).energies
    close(point.spectrum_error, spectrum_error(half_filled, jf.exact_spectrum(chains, 2)), 1e-7)
    clean = data.sel(sites=4, disorder=0)  # its middle bond joins mirror images
    assert clean.computed.all() and not clean.converged.any() and clean.energies.isnull().all()
    assert main(["show", str(tmp_path / "s"), "--plot", str(tmp_path / "s.png")]) == 0
