"""Find the fields of a Heisenberg chain that give chosen l-bit couplings.

Run: python studies/inverse_design.py
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

import jaxflow as jf
from jaxflow.support.extras import require

optax = require("optax", "train")


def couplings(h: jax.Array, scheme: str) -> jax.Array:
    """The couplings of Z_i Z_{i+1}; NaN if the flow failed."""
    result = jf.flow(jf.XXZChain(h, 0.5, 0.25), scheme=scheme)
    values = jnp.stack([result.coupling((i, i + 1)) for i in range(len(h) - 1)])
    return jnp.where(result.converged, values, jnp.nan)


@jax.jit
@jax.value_and_grad
def misfit(h: jax.Array, target: np.ndarray) -> jax.Array:
    return jnp.sum((couplings(h, "closed") - target) ** 2)


def design(h: jax.Array, target: np.ndarray, steps: int) -> jax.Array:
    """The fields whose closed flow comes closest to ``target``, by Adam from ``h``."""
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, steps), b1=0.8, b2=0.9, eps=1e-14)
    state, best = optimizer.init(h), (np.inf, h)
    for _ in range(steps):
        value, slope = misfit(h, target)
        best = min(best, (value, h), key=lambda pair: pair[0])
        updates, state = optimizer.update(slope, state)
        h = optax.apply_updates(h, updates)
    return best[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    quick = parser.parse_args().quick
    n, steps = (3, 5) if quick else (7, 300)
    target = np.array([0.240, 0.225, 0.230, 0.225, 0.230, 0.240])[: n - 1]
    h = 2.0 * (jnp.arange(n) - n // 2)  # a steep tilt has no resonance

    def show(name: str, values: jax.Array | np.ndarray) -> None:
        error = np.abs(values - target).max()
        print(f"{name:22s}{np.array2string(np.asarray(values), precision=5)}  off by {error:.1e}")

    show("target", target)
    show("start, by Exact", couplings(h, "exact"))
    # The cheap scheme gives the gradients. The exact one shows its miss, and the aim is moved.
    aim, best = target, (np.inf, h)
    for attempt in range(1, 2 if quick else 9):
        h = design(h, aim, steps)
        closed, exact = couplings(h, "closed"), couplings(h, "exact")
        if attempt == 1:
            show("designed, by Closed", closed)
        show(f"round {attempt}, by Exact", exact)
        best = min(best, (np.abs(exact - target).max(), h), key=lambda pair: pair[0])
        aim = aim + 0.6 * np.asarray(target - exact)  # a full correction overshoots
    print(f"best, off by {best[0]:.1e}: h =", np.array2string(np.asarray(best[1]), precision=4))


if __name__ == "__main__":
    main()
