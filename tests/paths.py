"""The two paths of the code: that of a CPU, and that of a GPU, which a CPU can also run."""

import contextlib
from unittest import mock

import jax

PATHS = "cpu", "gpu"


@contextlib.contextmanager
def on_path(path):
    """Make jaxflow take that path, in programs that are traced anew."""
    if path == "cpu":
        yield
        return
    # jit would reuse what it traced for the CPU, but it keeps programs apart by this setting.
    # The setting changes no number: jaxflow's products already ask for full precision.
    with (
        mock.patch.object(jax, "default_backend", lambda: "gpu"),
        jax.default_matmul_precision("highest"),
    ):
        yield
