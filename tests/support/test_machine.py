import os
import warnings
from types import SimpleNamespace

import psutil
import pytest

from jaxflow.support import machine

GB = 10**9
V2 = "30 23 0:26 {root} {top}/v2 rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "33 32 0:30 {root} {top}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
    "35 32 0:32 {root} {top}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {root} {top}/memory rw - cgroup cgroup rw,memory\n"
)
CASES = {
    "version 2, limits on the job above the task": (
        "0::/slurm/job_7/step_0\n",
        V2,
        "/",
        {
            "v2/slurm/memory.max": 50 * GB,
            "v2/slurm/job_7/memory.max": 4 * GB,
            "v2/slurm/job_7/cpu.max": "250000 100000",
            "v2/slurm/job_7/step_0/memory.max": "max",
            "v2/slurm/job_7/step_0/cpu.max": "max 100000",
            "v2/slurm/job_8/memory.max": GB,
        },
        (4 * GB, 3),
    ),
    "version 2, a throttle and half a core": (
        "0::/a\n",
        V2,
        "/",
        {"v2/a/memory.max": 4 * GB, "v2/a/memory.high": 3 * GB, "v2/a/cpu.max": "50000 100000"},
        (3 * GB, 1),
    ),
    "version 1 beside an empty version 2": (
        "4:memory:/slurm/job_7/task\n3:cpuset:/other\n2:cpu,cpuacct:/quota/task\n0::/\n",
        V1 + V2,
        "/",
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/slurm/job_7/memory.limit_in_bytes": 6 * GB,
            "memory/slurm/job_7/task/memory.limit_in_bytes": 7 * GB,
            "cpu/quota/cpu.cfs_quota_us": 400000,
            "cpu/quota/cpu.cfs_period_us": 50000,
            "cpu/quota/task/cpu.cfs_quota_us": -1,
            "cpu/quota/task/cpu.cfs_period_us": 100000,
        },
        (6 * GB, 8),
    ),
    "a container that mounts its own part": (
        "4:memory:/docker/abc/inner\n2:cpu,cpuacct:/elsewhere\n",
        V1,
        "/docker/abc",
        {
            "memory/inner/memory.limit_in_bytes": 2 * GB,
            "cpu/cpu.cfs_quota_us": 200000,
            "cpu/cpu.cfs_period_us": 100000,
        },
        (2 * GB, 2),
    ),
    "limits above the node's": (
        "0::/\n",
        V2,
        "/",
        {"v2/memory.max": 999 * GB, "v2/cpu.max": "9900000 100000"},
        (100 * GB, 32),
    ),
    "no control groups": ("", "", "/", {}, (100 * GB, 32)),
}


@pytest.mark.parametrize(
    ("groups", "mounts", "root", "files", "expected"), CASES.values(), ids=CASES
)
def test_the_limits_of_the_own_control_group(
    tmp_path, monkeypatch, groups, mounts, root, files, expected
):
    top = tmp_path / "with space"
    files = files | {"cgroup": groups}
    files["mountinfo"] = mounts.format(root=root, top=str(top).replace(" ", r"\040"))
    for name, content in files.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "_PROCESS", top)
    monkeypatch.setattr(machine, "devices", lambda: [SimpleNamespace(platform="cpu")])
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=100 * GB))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(32), raising=False)
    monkeypatch.delenv("JAXFLOW_MEMORY_GB", raising=False)
    monkeypatch.delenv("JAXFLOW_THREADS", raising=False)
    assert (machine.memory(), machine.cores()) == expected
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "64")
    monkeypatch.setenv("JAXFLOW_THREADS", "48")
    assert (machine.memory(), machine.cores()) == (64 * GB, 48)


class Accelerator:
    platform = "gpu"

    def __init__(self, stats):
        self.stats = stats

    def memory_stats(self):
        return self.stats


@pytest.mark.parametrize(
    ("stats", "budget", "warns"),
    [
        (None, 4 * GB, True),
        ({"bytes_in_use": 0}, 4 * GB, True),
        ({"bytes_limit": 32 * GB}, 32 * GB, False),
        ({"bytes_limit": 32 * GB, "bytes_in_use": 10**6}, 32 * GB, False),
        ({"bytes_limit": 32 * GB, "bytes_in_use": 3 * GB}, 28 * GB, False),
        ({"bytes_limit": 32 * GB, "bytes_in_use": 21 * GB}, 10 * GB, True),
        ({"bytes_limit": 32 * GB, "bytes_in_use": 31 * GB}, GB, True),
    ],
)
def test_the_budget_of_a_gpu_is_cautious_and_steady(monkeypatch, stats, budget, warns):
    idle, device = Accelerator({"bytes_limit": 80 * GB}), Accelerator(stats)
    monkeypatch.setattr(machine, "devices", lambda: [idle, device])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        monkeypatch.setenv("JAXFLOW_MEMORY_GB", "7")
        assert machine.memory() == 7 * GB and not said
        monkeypatch.delenv("JAXFLOW_MEMORY_GB")
        assert machine.memory() == budget
        device.stats = {"bytes_limit": 32 * GB, "bytes_in_use": 15 * GB}
        assert machine.memory() == budget
    assert ["JAXFLOW_MEMORY_GB" in str(x.message) for x in said] == [True] * warns
