"""Find the fields of a Heisenberg chain that give chosen l-bit couplings.

Run: python studies/inverse_design.py
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

import jaxflow as jf
from jaxflow.extras import require

optax = require("optax", "train")


def couplings(h: jax.Array, scheme: str) -> jax.Array:
    """The couplings of Z_i Z_{i+1}; NaN if the flow failed."""
    result = jf.flow(jf.XXZChain(h, 0.5, 0.25), scheme=scheme)
    values = jnp.stack([result.coupling((i, i + 1)) for i in range(len(h) - 1)])
    return jnp.where(result.converged, values, jnp.nan)


def design(h: jax.Array, target: np.ndarray, scheme: str, steps: int) -> jax.Array:
    """The fields that come closest to ``target``, by Adam from ``h``."""
    misfit = jax.jit(jax.value_and_grad(lambda h: jnp.sum((couplings(h, scheme) - target) ** 2)))
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, steps), b1=0.8, b2=0.9, eps=1e-14)
    state, best = optimizer.init(h), (np.inf, h)
    for _ in range(steps):
        value, slope = misfit(h)
        best = min(best, (value, h), key=lambda pair: pair[0])
        updates, state = optimizer.update(slope, state)
        h = optax.apply_updates(h, updates)
    return best[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    quick = parser.parse_args().quick
    n, steps = (3, 5) if quick else (6, 400)
    target = np.array([0.240, 0.230, 0.235, 0.230, 0.240])[: n - 1]
    h = jnp.array([1.5, -1.0, 0.6, -1.6, 1.1, -0.5])[:n]

    def show(name: str, values: jax.Array | np.ndarray) -> None:
        error = np.abs(values - target).max()
        print(f"{name:34s}{np.array2string(np.asarray(values), precision=5)}  off by {error:.1e}")

    show("target", target)
    show("start, by Exact", couplings(h, "exact"))
    # The cheap scheme comes close, and the exact one removes its bias.
    for scheme in ["closed"] if quick else ["closed", "exact"]:
        h = design(h, target, scheme, steps)
        for judge in dict.fromkeys([scheme, "exact"]):
            show(f"designed with {scheme}, by {judge}", couplings(h, judge))
    print("fields h:", np.array2string(np.asarray(h), precision=4))


if __name__ == "__main__":
    main()
