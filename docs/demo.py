"""What ``make demo`` prints: the l-bits of long chains, and then the paper's closed flow."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

import jaxflow as jf

DISORDER = 8.0


def long_chains(n_sites: int = 100, realizations: int = 10, width: int = 6) -> str:
    """The couplings that windows resolve, and their decay length."""
    chains = jf.random_heisenberg(0, n_sites, DISORDER, realizations)
    result = jf.flow(chains, scheme=jf.Windows(width))
    decay = jf.coupling_decay(result)
    resolved = jax.tree.map(lambda x: np.asarray(x)[decay.resolved], decay)
    return (
        f"{realizations} Heisenberg chains of {n_sites} sites at disorder {DISORDER:g}\n{result}\n"
        f"l-bit couplings |J_ij| of Z_i Z_j\n{resolved}\n"
        f"decay length {jf.coupling_length(result)}"
    )


def closed_flow(n_sites: int = 8, realizations: int = 10) -> str:
    """How the closed flow ends, and the coupling of two neighbours that it gives."""
    result = jf.flow(jf.random_heisenberg(0, n_sites, DISORDER, realizations))
    sizes = np.abs(jf.couplings(result, distance=1, order=2))
    return (
        f"The paper's closed flow, of {realizations} such chains of {n_sites} sites\n"
        f"convergence  {result.summary()['convergence']}\n"
        f"accuracy     {result.summary()['accuracy']}\n"
        f"mean |J_ij|  {jf.disorder_average(sizes.mean(-1), result)} at distance 1"
    )


if __name__ == "__main__":
    jf.use_compilation_cache()
    # Most of the time goes into compiling, which the two flows can do side by side.
    with ThreadPoolExecutor() as pool:
        closed = pool.submit(closed_flow)
        print(long_chains(), end="\n\n", flush=True)
        print(closed.result())
