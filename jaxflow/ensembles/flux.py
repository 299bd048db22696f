"""The phases that a uniform magnetic field gives to the hoppings on a lattice."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact, Int

from jaxflow.ensembles.potentials import Values
from jaxflow.geometry.lattice import Lattice
from jaxflow.support.arguments import is_traced


def _axes(lattice: Lattice) -> list[int]:
    return [axis for axis, side in enumerate(lattice.shape) if side > 1]


def _gauge(lattice: Lattice, pairs: Int[np.ndarray, "bond 2"]) -> Int[np.ndarray, " bond"]:
    """Landau's, in units of the flux. The bonds that close the first axis undo its growth."""
    start, end = lattice.coordinates[pairs.T]
    x, *others = _axes(lattice)
    closing = end[:, x] < start[:, x]
    if not others:
        return closing.astype(int)
    y = others[0]
    return (end[:, y] != start[:, y]) * start[:, x] - closing * lattice.shape[x] * start[:, y]


def _check(lattice: Lattice, flux: Values) -> None:
    axes = _axes(lattice)[:2]
    shown = "traced" if is_traced(flux) else f"{np.ravel(flux)[np.argmax(np.abs(flux))]:g}"
    if not lattice.has_axes:
        raise ValueError(
            f"flux is {shown}, but a Graph has no plaquettes; leave it out, or give the hoppings "
            "their phases in a FermionModel."
        )
    if len(axes) == 1 and not lattice.periodic:
        raise ValueError(
            f"flux is {shown}, but an open chain has no loop for it to pass through; take a ladder "
            "or periodic=True."
        )
    if len(axes) == 2 and all(lattice.closed[axis] for axis in axes) and not is_traced(flux):
        area = lattice.shape[axes[0]] * lattice.shape[axes[1]]
        turns = np.ravel(flux) * area / (2 * np.pi)
        if (wrong := np.abs(turns - np.round(turns)) > 1e-4).any():
            raise ValueError(
                f"flux is {np.ravel(flux)[wrong][0]:g}, but a torus of {area} plaquettes holds "
                f"only multiples of 2 pi / {area} = {2 * np.pi / area:.8g}; take one of those, or "
                "leave an axis open."
            )


def peierls_factors(
    lattice: Lattice, pairs: Int[np.ndarray, "bond 2"], flux: Values
) -> Inexact[Array | np.ndarray, "*batch bond"]:
    """exp(i a) for the hop along each bond. Without a flux they, and the flow, stay real."""
    if not is_traced(flux) and not np.any(flux):
        return np.ones_like(flux)
    _check(lattice, flux)
    return (jnp if is_traced(flux) else np).exp(
        1j * flux * _gauge(lattice, pairs).astype(flux.dtype)
    )
