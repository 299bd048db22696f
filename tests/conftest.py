import gc
import os
from importlib.metadata import version
from pathlib import Path

import pytest

# The tests spend their time tracing and compiling many small programs, not running them.
FLAGS = (
    "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_parallel_codegen_split_count=1"
)
if version("jaxlib").startswith("0.10."):  # later versions have no such flag
    FLAGS += " --xla_cpu_use_fusion_emitters=false"
gc.set_threshold(50_000, 20, 100)
os.environ.setdefault("XLA_FLAGS", FLAGS)
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that ``thorough.txt`` lists, before any are chosen by their marks."""
    lines = (Path(__file__).parent / "thorough.txt").read_text().splitlines()
    listed = {f"tests/{line}" for line in lines}
    for item in items:
        if item.nodeid in listed or item.nodeid.partition("[")[0] in listed:
            item.add_marker("thorough")


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """One new cache for all the processes of a run, and never the user's own.

    ``JAXFLOW_TEST_CACHE`` names a folder that several runs share instead.
    """
    import jaxflow as jf

    base = tmp_path_factory.getbasetemp()
    home = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["XDG_CACHE_HOME"] = os.environ.get("JAXFLOW_TEST_CACHE") or str(home / "cache")
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    return jf.use_compilation_cache()


@pytest.fixture(autouse=True)
def room_for_programs():
    """The library does this itself only outside jit."""
    from jaxflow.support.cache import make_room_for_programs

    make_room_for_programs()


@pytest.fixture
def compiled():
    """A list that grows with each program that is compiled or loaded from the cache."""
    import jax

    events = []

    def listen(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)
