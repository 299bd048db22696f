"""The random fields and bond strengths of a model on a lattice."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxflow.ensembles.draws import GOLDEN, check_broadcast, unit_draws
from jaxflow.geometry.lattice import Lattice
from jaxflow.support.arguments import finite_array, is_traced

Key = PRNGKeyArray | int
Parameter = Float[ArrayLike, "*batch"]
WaveNumber = Float[ArrayLike, "*axis"] | Sequence[float] | None
Values = Float[Array | np.ndarray, "*batch place"]

_WAVES = GOLDEN, math.sqrt(2) - 1, math.sqrt(3) - 1
"""Turns for each step along each axis. No ratio of them is rational, so no value repeats."""
_WIDTHS = "disorder", "bond_disorder"


def _checked_parameters(drawn: tuple[int, ...], given: dict[str, Parameter]) -> dict[str, Values]:
    """As finite arrays that broadcast against the realizations ``drawn``, with a last axis of 1."""
    arrays = {name: finite_array(name, value) for name, value in given.items()}
    for name in _WIDTHS:
        if not is_traced(value := given[name]) and np.any(np.asarray(value) < 0):
            raise ValueError(f"{name} is a width and must be at least 0, got {value}.")
    check_broadcast(drawn, **arrays)
    # What is not traced stays in NumPy, which compiles nothing and leaves a zero recognizable.
    return {
        name: (x if is_traced(x) else jax.device_get(x))[..., None] for name, x in arrays.items()
    }


def _plane_wave(
    along_chain: Values, lattice: Lattice, fields: str, wave_number: WaveNumber
) -> Values:
    """The drawn fields. A cosine is continued over the lattice with the same phase at site 0."""
    if fields.lower() != "quasiperiodic":
        if wave_number is not None:
            raise ValueError(
                "wave_number is that of a cosine; pass fields='quasiperiodic' as well."
            )
        return along_chain
    if not lattice.has_axes:
        raise ValueError(
            "fields='quasiperiodic' is a wave along axes, and a Graph has none; use 'uniform' or "
            "'gaussian'."
        )
    axes = len(lattice.shape)
    if axes == 1 and wave_number is None:
        return along_chain
    given = finite_array("wave_number", () if wave_number is None else wave_number)
    if given.ndim > 1 or not given.size <= axes <= max(given.size, len(_WAVES)):
        raise ValueError(
            f"fields='quasiperiodic' has wave numbers for up to {len(_WAVES)} axes, and shape is "
            f"{lattice.shape}; pass wave_number with one for each axis, or use 'uniform'."
        )
    xp = jnp if is_traced(given) else np
    waves = xp.concatenate([xp.ravel(given), xp.array(_WAVES[given.size : axes])])
    cos, following, step = along_chain[..., :1], along_chain[..., 1:2], 2 * math.pi * GOLDEN
    sin = (cos * math.cos(step) - following) / math.sin(step)
    angles = 2 * np.pi * (lattice.coordinates @ waves % 1)
    return cos * xp.cos(angles).astype(cos.dtype) - sin * xp.sin(angles).astype(cos.dtype)


def landscape(
    key: Key,
    realizations: int | range | None,
    lattice: Lattice,
    n_bonds: int,
    fields: str,
    wave_number: WaveNumber,
    given: dict[str, Parameter],
    stream: Callable[..., tuple[Values, Values]] = unit_draws,
) -> tuple[Values, Values, dict[str, Values]]:
    """The random fields w, the bond strengths b, and the other parameters of a model.

    ``given`` has disorder, tilt, bond_disorder and any others. Those others come back by name,
    ready to broadcast against w and b. ``stream`` gives the random numbers.
    """
    shapes, noise = stream(key, realizations, lattice.n_sites, max(n_bonds, 1), fields)
    shapes = _plane_wave(shapes, lattice, fields, wave_number)
    numbers = _checked_parameters(shapes.shape[:-1], given)
    if not lattice.has_axes and (is_traced(numbers["tilt"]) or numbers["tilt"].any()):
        shown = "traced" if is_traced(numbers["tilt"]) else given["tilt"]
        raise ValueError(f"tilt is {shown}, but a Graph has no axis to tilt along; leave it out.")
    rows = (lattice.coordinates[:, 0] - (lattice.shape[0] - 1) / 2).astype(shapes.dtype)
    w = numbers.pop("disorder") * shapes + numbers.pop("tilt") * rows
    return w, 1 + numbers.pop("bond_disorder") * noise[..., :n_bonds], numbers
