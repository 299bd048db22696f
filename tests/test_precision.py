"""A GPU multiplies float32 matrices in TF32, with three digits, unless a product forbids it."""

import re

import jax
import numpy as np
import pytest

import jaxflow as jf

TIMES = np.array([1, 2], np.float32)


def single(model):
    def narrow(x):
        return x.astype(np.complex64 if np.iscomplexobj(x) else np.float32)

    return jax.tree.map(narrow, model)


def chains():
    return single(jf.random_chain(0, 4, 8.0, 2))


def spins():
    return single(jf.random_ising(0, 4, 8.0, 2))


def drives():
    return single(jf.random_kicked_ising(0, 4, 1.5, 2))


def matrix():
    return np.diag(np.arange(4, dtype=np.float32)) + 0.1


def case(name, make, function, quick=False):
    return pytest.param(make, function, id=name, marks=() if quick else pytest.mark.slow)


def coarse_products(function, argument):
    """The products of floats in the program for CUDA, and those of them that allow TF32."""
    lowered = jax.jit(function).trace(argument).lower(lowering_platforms=("cuda",))
    lines = re.findall(r"stablehlo\.(?:dot_general|convolution).*f32.*", lowered.as_text())
    return lines, [line for line in lines if "HIGHEST" not in line]


@pytest.mark.parametrize(
    ("make", "function"),
    [
        case("invariant", matrix, lambda x: jf.invariant(x, 5), quick=True),
        case("its gradient", matrix, jax.grad(lambda x: jf.invariant(x, 3)), quick=True),
        case("flow_matrix", matrix, lambda x: jf.flow_matrix(x).matrix),
        case("toda_solution", matrix, lambda x: jf.toda_solution(x, 1.0).matrix),
        case("qr_iteration", matrix, lambda x: jf.qr_iteration(x).matrix),
        case("exact", chains, lambda x: jf.flow(x, scheme="exact").energies),
        case("windows", spins, lambda x: jf.flow(x, scheme="windows:3").energies),
        case("lbits", chains, lambda x: jf.lbits(jf.flow(x, scheme="exact")).overlap),
        case("imbalance", spins, lambda x: jf.imbalance(x, TIMES, scheme="windows:3")),
        case("autocorrelation", chains, lambda x: jf.autocorrelation(x, TIMES, scheme="exact")),
        case("drive", drives, lambda x: jf.flow(x, scheme="exact").energies),
        case("drive's matrix", drives, lambda x: x.to_matrix()),
        case("drive's windows", drives, lambda x: jf.flow(x, scheme="windows:3").energies),
        case(
            "drive's states", drives, lambda x: jf.eigenstates(jf.flow(x, scheme="exact"), [1] * 4)
        ),
        case("drive in time", drives, lambda x: jf.imbalance(x, TIMES, scheme="exact")),
    ],
)
def test_no_product_may_run_in_tf32(make, function, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    products, coarse = coarse_products(function, make())
    assert products and not coarse


def test_a_plain_product_is_found():
    assert len(coarse_products(lambda x: x @ x, matrix())[1]) == 1
