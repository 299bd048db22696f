"""The product states from which a quench starts."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxflow.batches.arrays import library
from jaxflow.models.base import Model
from jaxflow.spins.space import Space


class Start(eqx.Module):
    """A product state for each realization."""

    z: Float[Array, "*batch site"]
    """The mean of Z on each site."""
    amplitudes: Inexact[Array, "*batch site 2"]
    """Those of up and of down on each site."""
    definite: bool = eqx.field(static=True)
    """Whether every spin is up or down."""


def start_of(state: object, basis: Space, model: Model) -> Start:
    """The user's ``state``, checked, with the leading axes of the realizations."""
    z = basis.check_spins(state)
    xp = library(z)
    z = xp.asarray(z, np.finfo(model.dtype).dtype)
    start = Start(z, xp.stack([z > 0, z < 0], -1).astype(z.dtype), definite=True)
    return _for_each(start, model.batch_shape)


def _for_each(start: Start, batch_shape: tuple[int, ...]) -> Start:
    xp = library(start)
    shape = (*batch_shape, start.z.shape[-1])
    try:
        fits = np.broadcast_shapes(start.z.shape, shape) == shape
    except ValueError:
        fits = False
    if not fits:
        raise ValueError(
            f"The state has the shape {start.z.shape}; pass one configuration, or one for each "
            f"realization, of the shape {shape}."
        )
    z = xp.broadcast_to(start.z, shape)
    return Start(z, xp.broadcast_to(start.amplitudes, (*shape, 2)), start.definite)
