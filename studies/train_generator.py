"""Train generators to lower the spectrum error of the closed flow, and test them on unseen chains.

The chains have weak disorder and weak interaction, where the path of the flow matters.

Run: python studies/train_generator.py
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

import jaxflow as jf
from jaxflow.support.extras import require

optax = require("optax", "train")
FLOW = {"rtol": 1e-5, "off_tol": 1e-4, "max_steps": 3000}
DISORDER, ANISOTROPY = 1.0, 0.1


class NearWegner(jf.Generator):
    """g = d (d^2 + exp(x_1) + exp(x_2) |H_uv|^2)^x_0, which is Wegner's at x_0 = 0."""

    x: jax.Array

    def __call__(self, d: jax.Array, weight: jax.Array) -> jax.Array:
        return d * (d**2 + jnp.exp(self.x[1]) + jnp.exp(self.x[2]) * weight) ** self.x[0]


class NearToda(jf.Generator):
    """A positive g, which sorts the levels. It is Toda's at x = 0."""

    x: jax.Array
    local: ClassVar[bool] = False

    def __call__(self, d: jax.Array, weight: jax.Array) -> jax.Array:
        side, size = jnp.tanh(d / 2), jnp.tanh(2 * weight)
        return jnp.exp(self.x[0] * side + self.x[1] * side**2 + self.x[2] * size)


def judge(key: int, n: int, count: int) -> Callable[[jf.Generator | str], np.ndarray]:
    """The logarithm of a generator's spectrum error on each of some chains; NaN if it failed."""
    chains = jf.random_heisenberg(key, n, DISORDER, count, ANISOTROPY)
    exact = np.asarray(jf.exact_spectrum(chains, n // 2))

    def log_errors(generator: jf.Generator | str) -> np.ndarray:
        result = jf.flow(chains, generator, n_up=n // 2, **FLOW)
        squares = np.mean((np.asarray(result.spectrum) - exact) ** 2, -1)
        return np.where(result.converged, np.log(squares) / 2, np.nan)

    return log_errors


def train(family: type[jf.Generator], log_errors: Callable, steps: int) -> jf.Generator:
    """Adam on finite differences: a chain's error jumps, and ``jax.grad`` would miss the jumps."""

    def along(x: np.ndarray, axis: np.ndarray, shift: float) -> np.ndarray:
        return log_errors(family(x + shift * axis))

    optimizer, x = optax.adam(optax.cosine_decay_schedule(0.1, steps)), np.zeros(3)
    state = optimizer.init(x)
    for _ in range(steps):
        slopes = [jf.disorder_slope(partial(along, x, axis), 0, 0.03).mean for axis in np.eye(3)]
        updates, state = optimizer.update(np.array(slopes), state)
        x = x + np.asarray(updates)
    print(f"{family.__name__} learned x = {np.round(x, 3)}", flush=True)
    return family(x)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    quick = parser.parse_args().quick
    sizes, count, steps = ([4], 4, 2) if quick else ([8, 10], 64, 30)
    warnings.simplefilter("ignore", jf.ApproximationWarning)  # Toda's limits are the subject here
    warnings.simplefilter("ignore", jf.ConvergenceWarning)  # the table counts the failures

    training = judge(0, sizes[0], count)
    rivals = {"toda": "toda"} | {
        family.__name__: train(family, training, steps) for family in (NearWegner, NearToda)
    }
    print("\nThe typical error on unseen chains, over Wegner's on the same chains")
    for n in sizes:
        unseen = judge(1, n, count)
        wegner = unseen("wegner")
        print(f"N = {n:2d}  Wegner's error is {np.exp(np.nanmean(wegner)):.3g}")
        for name, generator in rivals.items():
            log, error, _, failed = jf.disorder_average(unseen(generator) - wegner, True, axis=0)
            ratio = np.exp(log)
            print(f"        {name:10s} {ratio:.3f} +- {ratio * error:.3f}, {failed} failed")


if __name__ == "__main__":
    main()
