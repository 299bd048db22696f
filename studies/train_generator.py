"""Train a generator to lower the spectrum error of the closed flow, and test it on unseen chains.

Run: python studies/train_generator.py
"""

import argparse
import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxflow as jf
from jaxflow.support.extras import require

optax = require("optax", "train")
FLOW = {"rtol": 1e-5, "off_tol": 1e-4, "max_steps": 2000}


class Learned(jf.Generator):
    """A power law whose regulator also follows the element: g = d (d^2 + r^2 + c J^2)^((a-1)/2).

    It holds Wegner (a = 1), White (a = -1, c = 0) and the tangent generator (a = -1, c = 4).
    """

    alpha: jax.Array
    log_r: jax.Array
    log_c: jax.Array

    def __call__(self, d: jax.Array, weight: jax.Array) -> jax.Array:
        square = d**2 + jnp.exp(2 * self.log_r) + jnp.exp(self.log_c) * weight
        return d * square ** ((self.alpha - 1) / 2)


def errors(
    generator: jf.Generator | str, chains: jf.XXZChain, exact: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The spectrum error of each chain, and whether its flow converged."""
    result = jf.flow(chains, generator, n_up=chains.n_sites // 2, **FLOW)
    return jnp.sqrt(jnp.mean((result.spectrum - exact) ** 2, -1)), result.converged


def loss(generator: jf.Generator, chains: jf.XXZChain, exact: jax.Array) -> jax.Array:
    """The logarithm of the typical error, so that no single resonance dominates."""
    error, converged = errors(generator, chains, exact)
    return jnp.mean(jnp.log(error), where=converged)


def train(chains: jf.XXZChain, steps: int) -> Learned:
    exact = jf.exact_spectrum(chains, chains.n_sites // 2)
    generator = Learned(*jnp.array([1.0, 0.0, 0.0]))
    optimizer = optax.adam(optax.cosine_decay_schedule(0.15, steps))
    state, gradient = optimizer.init(generator), jax.jit(jax.value_and_grad(loss))
    for step in range(steps):
        value, slope = gradient(generator, chains, exact)
        updates, state = optimizer.update(slope, state)
        generator = eqx.apply_updates(generator, updates)
        if step % 10 == 0 or step == steps - 1:
            print(f"step {step:3d}: typical error {np.exp(value):.3e}", flush=True)
    return generator


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    quick = parser.parse_args().quick
    sizes, count, steps, W = ([4], 4, 2, 8.0) if quick else ([8, 10, 12], 64, 50, 8.0)

    learned = train(jf.random_heisenberg(0, sizes[0], W, count), steps)
    r, c = np.exp(learned.log_r), np.exp(learned.log_c)
    print(f"\nlearned: alpha = {learned.alpha:.2f}, r = {r:.2f}, c = {c:.2f}\n")
    print("Typical error on unseen chains, and its ratio to Wegner's on the same chains")
    standard = ["wegner"] if quick else ["wegner", "tangent", "sign", "white"]
    warnings.simplefilter("ignore", jf.ConvergenceWarning)  # the table counts the failures
    for n in sizes:
        chains = jf.random_heisenberg(1, n, W, count)
        exact = jf.exact_spectrum(chains, n // 2)
        baseline, baseline_converged = errors("wegner", chains, exact)
        for name, generator in [*zip(standard, standard, strict=True), ("learned", learned)]:
            error, converged = errors(generator, chains, exact)
            typical = jf.disorder_average(jnp.log(error), converged)
            ratio = jf.disorder_average(jnp.log(error / baseline), converged & baseline_converged)
            print(
                f"N = {n:2d}  {name:8s} {np.exp(typical.mean):.2e}   {np.exp(ratio.mean):.3f} +- "
                f"{np.exp(ratio.mean) * ratio.error:.3f}   {typical.excluded} of {count} failed"
            )


if __name__ == "__main__":
    main()
