import os
import subprocess
import sys
import warnings
from argparse import Namespace

import jax
import numpy as np
import pytest

import jaxflow as jf
from jaxflow.cli.options import start_cache
from jaxflow.support import cache


@pytest.fixture
def folder(tmp_path, compilation_cache):
    yield jf.use_compilation_cache(tmp_path)
    jf.use_compilation_cache(compilation_cache)


def compile_anew():
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return jax.jit(lambda x: 3 * x + 1)(np.float64(2))


@pytest.mark.parametrize("kept", [0, 0.5, 0.999])
def test_a_truncated_entry_is_compiled_again(folder, kept):
    compile_anew()
    (entry,) = folder.glob("*-cache")
    whole = entry.read_bytes()
    (folder / "my-cache").write_text("not an entry")
    jf.use_compilation_cache(folder)
    assert entry.read_bytes() == whole
    entry.write_bytes(whole[: int(kept * len(whole))])
    jf.use_compilation_cache(folder)
    assert not entry.exists() and (folder / "my-cache").exists()
    with warnings.catch_warnings(action="error"):
        assert compile_anew() == 7 and entry.exists()
        assert compile_anew() == 7


def test_no_cache_stops_a_cache_that_is_on(folder):
    start_cache(Namespace(no_cache=True))
    compile_anew()
    assert not os.listdir(folder)
    jf.use_compilation_cache(folder)
    compile_anew()
    assert os.listdir(folder)


@pytest.mark.slow
def test_no_cache_overrides_the_environment(tmp_path):
    env = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    env["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    command = [sys.executable, "-m", "jaxflow", "run", "--sites", "4", "--no-cache"]
    subprocess.run(command, env=env, check=True)
    assert not os.listdir(tmp_path)


@pytest.mark.slow
def test_loading_from_the_cache_prints_nothing_but_keeps_the_logs_of_python(tmp_path):
    program = (
        "import logging, jax, jaxflow as jf; jf.use_compilation_cache();"
        "jax.monitoring.register_event_listener(print); jf.flow(jf.random_heisenberg(0, 3, 8.0));"
        "logging.getLogger('jax').warning('heard')"
    )
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    for _ in range(2):
        run = subprocess.run([sys.executable, "-c", program], env=env, capture_output=True)
    assert b"cache_hits" in run.stdout and run.stderr.strip() == b"heard"


@pytest.mark.parametrize(("maps", "cleared"), [(10, 0), (90, 1)])
def test_programs_are_dropped_before_the_memory_maps_run_out(maps, cleared, tmp_path, monkeypatch):
    calls = []
    for name, text in {"_MAPS": "map\n" * maps, "_MOST_MAPS": "100\n"}.items():
        (tmp_path / name).write_text(text)
        monkeypatch.setattr(f"jaxflow.support.cache.{name}", tmp_path / name)
    monkeypatch.setattr("jaxflow.support.cache._counted_at", -9.0)
    monkeypatch.setattr("jaxflow.support.cache._foreign_maps", 0)
    monkeypatch.setattr(
        "jax.clear_caches", lambda: calls.append((tmp_path / "_MAPS").write_text(""))
    )
    jf.map_samples(lambda chain: chain.h, jf.random_heisenberg(0, 4, 8.0, 2))
    assert len(calls) == cleared


def test_the_users_own_memory_maps_make_it_back_off_and_warn_once(tmp_path, monkeypatch):
    calls = []
    (tmp_path / "most").write_text("100")
    monkeypatch.setattr(cache, "_MOST_MAPS", tmp_path / "most")
    monkeypatch.setattr(cache, "_foreign_maps", 0)
    monkeypatch.setattr("jax.clear_caches", lambda: calls.append(1))
    with pytest.warns(RuntimeWarning, match="80 of its 100 memory maps") as said:
        for maps, cleared in (80, 1), (80, 1), (85, 1), (95, 2):
            monkeypatch.setattr(cache, "_count_maps", lambda maps=maps: maps)
            monkeypatch.setattr(cache, "_counted_at", -9.0)
            cache.make_room_for_programs()
            assert len(calls) == cleared
    assert len(said) == 1


def test_a_url_is_left_to_jax(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "gs://bucket/cache")
    assert jf.use_compilation_cache() == jax.config.jax_compilation_cache_dir == "gs://bucket/cache"
    assert not os.listdir(folder)
