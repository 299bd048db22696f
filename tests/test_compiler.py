"""Faults of XLA on the CPU, for which pyproject.toml excludes some versions of jax."""

import os
import subprocess
import sys

PROGRAM = """
import jax, numpy as np

jax.config.update("jax_enable_x64", True)
rng = np.random.default_rng(0)

# Wrong values past the first 16,384 or 32,768 rows: github.com/jax-ml/jax/issues/39103
for dtype, count in (np.float64, 20_000), (np.float32, 40_000):
    m, rows = (rng.uniform(1, 2, (n, 3)).astype(dtype) for n in (3, count))
    squares = jax.jit(jax.vmap(lambda row: ((m @ row) ** 2).sum()))(rows)
    np.testing.assert_allclose(squares, ((rows @ m.T) ** 2).sum(1), 100 * np.finfo(dtype).eps)

# A crash or a hang in a product that is summed over one of many axes: the same, issues/39257
for shape, other in [
    ((10, 4, 6, 9, 9, 9, 9, 9), (10, 4, 6, 1, 1, 1, 1, 1)),
    ((3, 1, 2, 2, 8, 8, 8), (3, 1, 2, 2, 8, 8, 8)),
]:
    a, b = (rng.random(size, np.float32) + 1 for size in (shape, other))
    logs = jax.jit(lambda a, b: jax.numpy.log((b * a).sum(2)))(a, b)
    np.testing.assert_allclose(logs, np.log((b * a).sum(2)), 1e-5)
"""


def test_this_version_of_jax_compiles_sums_of_products_correctly():
    # The flags of the other tests change the code that XLA emits, and users run without them.
    env = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    run = subprocess.run([sys.executable, "-c", PROGRAM], env=env, capture_output=True, timeout=300)
    assert run.returncode == 0, run.stderr.decode()
