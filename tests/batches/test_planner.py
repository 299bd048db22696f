import os
import re
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from oracles import close, generic_chain

import jaxflow as jf
from jaxflow.batches import blas, programs
from jaxflow.batches.planner import Cost, over_batch
from jaxflow.support.errors import ignoring


def test_numbers_do_not_depend_on_the_batch_or_the_threads(monkeypatch):
    chain = generic_chain(0, 5, batch=(3, 50))
    result = jf.flow(chain)
    assert result.energies.shape == (3, 50, 32)
    np.testing.assert_array_equal(jf.flow(chain[2, 41]).energies, result.energies[2, 41])
    monkeypatch.setenv("JAXFLOW_THREADS", "5")
    np.testing.assert_array_equal(jf.flow(chain).energies, result.energies)
    close(jax.jit(jax.vmap(jf.flow))(chain).energies, result.energies, 1e-11)


def test_new_values_tolerances_and_batch_sizes_do_not_compile_again():
    traces = []

    def counting(d):
        traces.append(d.shape)
        return d

    jf.flow(generic_chain(0, 5, batch=(4,)), counting, l_max=1e9)
    count = len(traces)
    jf.flow(generic_chain(1, 5, batch=(9,)), counting, l_max=1e8, rtol=1e-6, max_steps=999)
    assert len(traces) == count > 0


def test_the_gpu_path_gives_the_same_numbers_and_lowers_for_cuda(monkeypatch):
    chain = generic_chain(0, 5, batch=(7,))
    expected = jf.flow(chain).energies
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setenv("JAXFLOW_MEMORY_GB", "7e-5")  # room for chunks of three
    close(jf.flow(chain).energies, expected, 1e-11)
    program = jax.jit(lambda chain: jf.flow(chain, save_at=[0.1, 1.0]).energies)
    monkeypatch.delenv("JAXFLOW_MEMORY_GB")
    text = jax.export.export(program, platforms=["cuda"])(chain).mlir_module()
    assert "stablehlo.while" in text and "callback" not in text


@pytest.mark.slow
def test_import_sets_the_precision_and_starts_no_backend():
    code = "import jax, jaxflow; print(jax.config.jax_enable_x64)"
    for setting, expected in ({}, "True"), ({"JAX_ENABLE_X64": "0"}, "False"):
        # Starting a backend would fail on a platform that does not exist.
        env = os.environ | {"JAX_PLATFORMS": "nowhere"} | setting
        assert subprocess.check_output([sys.executable, "-c", code], env=env).split() == [
            expected.encode()
        ]


@pytest.mark.slow
def test_two_devices_match_one(tmp_path):
    code = f"""
import jax, numpy, jaxflow as jf
from jaxflow.batches import programs, threads
jax.config.update("jax_num_cpu_devices", 2)
threads.on_threads = None
result = jf.flow(jf.random_heisenberg(0, 5, 8.0, 7))
numpy.save({str(tmp_path / "two.npy")!r}, result.energies)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    close(
        np.load(tmp_path / "two.npy"), jf.flow(jf.random_heisenberg(0, 5, 8.0, 7)).energies, 1e-12
    )


@pytest.mark.slow
def test_the_default_device_is_honoured():
    code = """
import jax, jaxflow as jf
from jaxflow.batches import programs, threads
jax.config.update("jax_num_cpu_devices", 2)
used, run = set(), programs.first_of_chunk
def spy(*args):
    done = run(*args)
    used.update(*(leaf.devices() for leaf in jax.tree.leaves(done)))
    return done
programs.first_of_chunk = spy
for device in jax.devices():
    used.clear()
    with jax.default_device(device):
        result = jf.flow(jf.random_heisenberg(0, 5, 8.0, 7))
    assert result.converged.all() and used == result.energies.devices() == {device}, used
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_threads_keep_to_the_cpu_that_was_chosen_beside_a_gpu(monkeypatch):
    chosen, seen, run = jax.local_devices(backend="cpu")[0], set(), programs.first_of_chunk

    def spy(*args):
        seen.add(jax.config.jax_default_device)
        return run(*args)

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(programs, "first_of_chunk", spy)
    with jax.default_device(chosen):
        close(over_batch(_twice, None, np.arange(9.0), (9,), Cost(8)), 2 * np.arange(9), 0)
    assert seen == {chosen}


def _twice(_, x):
    return 2 * x


@pytest.fixture
def two_blas_threads():
    def elsewhere(function):
        """A thread that lives on would keep the others from changing the limit."""
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function).result()

    limiter = elsewhere(lambda: blas._libraries().limit(limits=2))
    yield
    elsewhere(limiter.restore_original_limits)


def test_overlapping_flows_restore_the_threads_of_blas(monkeypatch, two_blas_threads):
    def threads():
        return {info["num_threads"] for info in blas._libraries().info()}

    inside = {name: threading.Event() for name in ("first", "second")}
    leave = {name: threading.Event() for name in inside}

    def held(_, name, items, count):
        inside[name].set()
        assert leave[name].wait(60)
        return items

    monkeypatch.setattr(programs, "first_of_chunk", held)
    with ThreadPoolExecutor(2) as pool:
        flows = {}
        for name in inside:
            flows[name] = pool.submit(over_batch, None, name, np.zeros(1), (1,), Cost(8))
            assert inside[name].wait(60)
        after = []
        for name in inside:
            leave[name].set()
            flows[name].result()
            after.append(threads())
    assert after == [{1}, {2}]


@pytest.mark.parametrize(
    ("cores", "count", "work", "expected"),
    [
        (2, 1, 1 << 26, 2),
        (8, 2, 1 << 26, 2),  # 4 cores are free for each, but the user allows BLAS only 2
        (2, 2, 1 << 26, 1),
        (1, 1, 1 << 26, 1),
        (2, 1, 1 << 20, 1),
    ],
)
def test_idle_cores_go_to_the_blas_of_large_systems(
    monkeypatch, two_blas_threads, cores, count, work, expected
):
    seen = set()

    def record(function, shared, items, count):
        seen.update(info["num_threads"] for info in blas._libraries().info())
        return items

    monkeypatch.setenv("JAXFLOW_THREADS", str(cores))
    monkeypatch.setattr(programs, "first_of_chunk", record)
    over_batch(None, None, np.zeros(count), (count,), Cost(work))
    assert seen == {expected}
    assert {info["num_threads"] for info in blas._libraries().info()} == {2}


def test_the_limit_of_blas_is_set_in_each_worker(monkeypatch):
    limited, working = set(), set()

    class PerThread:
        def info(self):
            return [{"num_threads": 8}]

        def limit(self, limits):
            limited.add((threading.get_ident(), limits))
            return SimpleNamespace(restore_original_limits=lambda: None)

    def work(function, shared, items, count):
        working.add((threading.get_ident(), 1))
        return items

    monkeypatch.setattr(blas, "_libraries", PerThread)
    monkeypatch.setattr(programs, "first_of_chunk", work)
    over_batch(None, None, np.zeros(9), (9,), Cost(1 << 22))
    assert working and working <= limited


def test_the_callers_settings_hold_in_the_threads():
    chains = generic_chain(0, 4, batch=(3,))

    def drawn(chain):
        return chain.h + jax.random.uniform(jax.random.key(0), (4,))

    usual = jf.map_samples(drawn, chains)
    with jax.threefry_partitionable(False):
        close(jf.map_samples(drawn, chains), jax.vmap(drawn)(chains), 1e-15)
        assert not np.allclose(jf.map_samples(drawn, chains), usual)
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        jf.map_samples(lambda chain: jax.numpy.log(chain.h), chains)


def test_threads_leave_no_filter_of_warnings():
    """Two threads that save and restore the filters in turn would leave the first one's."""
    before, inside, leave = list(warnings.filters), threading.Event(), threading.Event()

    def first():
        with ignoring("Complex"):
            inside.set()
            assert leave.wait(60)

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(first)
        assert inside.wait(60)
        with ignoring("Complex"):
            leave.set()
            running.result()
    assert warnings.filters == before
    sources = [path.read_text() for path in Path(jf.__file__).parent.rglob("*.py")]
    statement = re.compile(r"^ *with warnings.catch_warnings", re.MULTILINE)  # and not an example
    assert sum(bool(statement.search(text)) for text in sources) == 1  # the command's own


@pytest.mark.slow
def test_what_is_placed_on_one_of_two_devices():
    code = """
import jax, numpy as np, jaxflow as jf
jax.config.update("jax_num_cpu_devices", 2)
first, second = jax.devices()
chains, generator = jf.random_heisenberg(0, 4, 8.0, 5), jf.White(0.1)
expected = jf.flow(chains, generator).energies
assert np.allclose(jf.flow(chains, jax.device_put(generator, second)).energies, expected)
placed = jax.device_put(np.float64(2), second)
assert np.allclose(jf.map_samples(lambda chain, x: x * chain.h, chains, placed), 2 * chains.h)
there, elsewhere = jax.device_put(chains, second), jax.device_put(generator, first)
for scheme in "closed", "windows:3":
    result = jf.flow(there, elsewhere, scheme)
    assert result.converged.all() and result.energies.devices() == {second}
    assert jf.imbalance(there, [0.5], elsewhere, scheme).devices() == {second}
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
