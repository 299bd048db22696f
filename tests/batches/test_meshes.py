"""Models that the user has sharded, and calls inside ``jax.set_mesh``."""

import contextlib
import subprocess
import sys

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

import jaxflow as jf

TIMES = [0.5, 2.0]
CALLS = {
    "flow": lambda x: jf.flow(x).energies,
    "matrix": lambda x: x.to_matrix(),
    "index": lambda x: x[1:3].h,
    "samples": lambda x: jf.map_samples(jax.tree.leaves, x)[0],
    "dynamics": lambda x: jf.imbalance(x, TIMES, scheme="windows:3"),
    "summary": lambda x: jf.coupling_decay(jf.flow(x)).mean.mean,
    "spectrum": jf.exact_spectrum,
    "jit": jax.jit(lambda x: jf.imbalance(x, TIMES, scheme="exact")),
}


def compare_on_meshes(names):
    """Each call gives the numbers of a plain one, in an array that the caller can go on with."""
    chains = jf.random_chain(0, 4, 8.0, 4)
    expected = {name: np.asarray(CALLS[name](chains)) for name in names}
    for kind in AxisType.Auto, AxisType.Explicit:
        # In another order than jaxflow's own mesh, as jax.make_mesh may choose.
        mesh = Mesh(np.array(jax.devices()[::-1]), ("x",), axis_types=(kind,))
        sharded = jax.device_put(chains, NamedSharding(mesh, PartitionSpec("x")))
        for model, is_set in (sharded, False), (sharded, True), (chains, True):
            with jax.set_mesh(mesh) if is_set else contextlib.nullcontext():
                for name in names:
                    found = CALLS[name](model) * 2
                    np.testing.assert_allclose(found, 2 * expected[name], 0, 1e-10, err_msg=name)
                assert jax.sharding.get_abstract_mesh().empty != is_set


def test_a_mesh_of_one_device():
    compare_on_meshes(["flow", "matrix", "index"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "names"), [("cpu", list(CALLS)), ("gpu", ["flow", "samples", "summary"])]
)
def test_a_mesh_of_two_devices(backend, names):
    code = f"""
import runpy, jax, jaxflow
jax.config.update("jax_num_cpu_devices", 2)
jax.default_backend = lambda: {backend!r}
jaxflow.use_compilation_cache()
runpy.run_path({__file__!r})["compare_on_meshes"]({names!r})
"""
    subprocess.run([sys.executable, "-c", code], check=True)
