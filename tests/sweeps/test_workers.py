import importlib
import logging
import re
import shlex
import sys
from pathlib import Path

import jax
import pytest

import jaxflow as jf
from jaxflow.cli import main
from jaxflow.sweeps import running, workers

distributed = pytest.importorskip("distributed")
STUDY = {"sites": 4, "disorder": 8, "realizations": 3, "store": ["couplings", "spectrum"]}


@pytest.fixture
def local():
    """No worker yet. Those that come run in this process, where the flow is compiled already."""
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    settings |= {"n_workers": 0, "threads_per_worker": 1, "processes": False, "memory_limit": 0}
    with distributed.LocalCluster(**settings) as made:
        yield made


@pytest.fixture
def said(monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE_SECONDS", 0.01)
    return []


def test_the_driver_says_that_no_worker_runs_and_waits(local, said, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "warn", lambda message, _: (said.append(message), local.scale(1)))
    assert jf.sweep(tmp_path, **STUDY, scheduler=local.scheduler_address).converged.all()
    assert len(said) == 1 and "No worker is running" in said[0]


def test_the_driver_says_that_all_are_paused_and_waits(local, said, tmp_path, monkeypatch):
    def set_status(name):
        local.loop.add_callback(setattr, local.workers[0], "status", distributed.Status[name])

    monkeypatch.setattr(workers, "warn", lambda text, _: (said.append(text), set_status("running")))
    local.scale(1)
    with distributed.Client(local, set_as_default=False) as client:
        client.wait_for_workers(1)
        set_status("paused")
        while local.scheduler.running:
            client.nthreads()
        assert jf.sweep(tmp_path, **STUDY, scheduler=client).converged.all()
    assert len(said) == 1 and "Every worker is paused" in said[0]


def test_the_driver_keeps_off_the_gpu(tmp_path, monkeypatch):
    seen = []

    def stop(*_, **__):
        seen.append((jax.config.jax_default_device, jax.config.jax_platforms))
        raise OSError

    monkeypatch.setattr(running, "plan_study", stop)
    monkeypatch.setattr("jaxflow.cli.sweep.plan_study", stop)
    before = jax.config.jax_platforms
    with pytest.raises(OSError):
        jf.sweep(tmp_path, **STUDY, scheduler="never contacted")
    command = "sweep --sites 4 --disorder 8 --realizations 1 --scheduler never --out"
    assert main([*command.split(), str(tmp_path)]) == 2
    jax.config.update("jax_platforms", before)
    assert seen[0][0].platform == seen[1][1] == "cpu"


def test_the_manuals_workers_get_their_nodes_cores_and_memory():
    page = (Path(__file__).parents[2] / "docs" / "sweeps.md").read_text().replace("\\\n", "")
    words = shlex.split(re.search(r"srun .* dask worker .*", page)[0])
    assert words[1] == "--cpus-per-task=$SLURM_CPUS_PER_TASK"
    limit, threads = (words[words.index(flag) + 1] for flag in ("--memory-limit", "--nthreads"))
    parse = distributed.worker_memory.parse_memory_limit
    assert parse(limit, int(threads), 32, logger=logging.getLogger()) is None


def test_an_import_error_on_a_worker_reaches_the_user(local, tmp_path, monkeypatch):
    code = "import jaxflow as jf\ndef chain(key, n, W):\n    return jf.random_chain(key, n, W)\n"
    (tmp_path / "my_models.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    study = STUDY | {"model": importlib.import_module("my_models").chain, "realizations": 2}
    jf.sweep(tmp_path / "sweep", **study)
    pack = workers._task

    def pack_and_hide(study):
        task = pack(study)
        (tmp_path / "my_models.py").unlink()
        del sys.modules["my_models"]
        importlib.invalidate_caches()
        return task

    monkeypatch.setattr(workers, "_task", pack_and_hide)
    local.scale(1)
    with pytest.raises(ImportError, match=r"No module named 'my_models'.*PYTHONPATH"):
        jf.sweep(
            tmp_path / "sweep", **study | {"realizations": 4}, scheduler=local.scheduler_address
        )
    assert jf.open_sweep(tmp_path / "sweep").computed.sum() == 2 and len(local.workers) == 1
