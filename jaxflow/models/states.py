"""The product states from which a quench starts."""

from types import ModuleType

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact

from jaxflow.models.base import Model, Populations
from jaxflow.spins.space import Space
from jaxflow.support.arguments import finite_array, is_traced


class ProductState(eqx.Module):
    """A state of tilted spins, each cos(theta / 2) up + exp(i phi) sin(theta / 2) down.

    The functions of the dynamics take it in place of a list of +1 and -1.

    Args:
        theta: The angle from Z: a scalar, shape (N,), or (..., N) for each realization.
        phi: The angle about Z from X, with the same choice of shapes.

    Examples:
        >>> pair = jf.XXZChain([0.0, 0.0], J=0.5, Jzz=0.0)
        >>> tilted = jf.ProductState(theta=np.pi / 3)
        >>> np.round(jf.magnetization(pair, tilted, 0.0, scheme="auto"), 6).tolist()
        [0.5, 0.5]
    """

    theta: Float[Array, "*batch site"]
    phi: Float[Array, "*batch site"]

    def __init__(self, theta: ArrayLike, phi: ArrayLike = 0.0) -> None:
        self.theta = finite_array("theta", theta)
        self.phi = finite_array("phi", phi)
        try:
            np.broadcast_shapes(self.theta.shape, self.phi.shape)
        except ValueError:
            raise ValueError(
                f"theta has shape {self.theta.shape} and phi {self.phi.shape}; give each one "
                "number, or one for each site."
            ) from None


class Start(eqx.Module):
    """A product state for each realization."""

    spins: Float[Array, "*batch site"]
    """The state of each site as the user writes it, if that is ``definite``."""
    z: Float[Array, "*batch site"]
    """The mean of Z on each site."""
    amplitudes: Inexact[Array, "*batch site state"]
    """The amplitude of each state of each site. For a spin those are up and down."""
    definite: bool = eqx.field(static=True)
    """Whether every site is in one of its states, and in no superposition."""

    @property
    def populations(self) -> Populations:
        return (self.amplitudes * self.amplitudes.conj()).real


def _library(state: object) -> ModuleType:
    """A known state stays in NumPy, even under ``jit``, because it decides the sectors."""
    return jnp if is_traced(state) else np


def _tilted(state: ProductState, basis: Space, real: np.dtype) -> Start:
    basis.require_spins("A ProductState", "pass the number of the state of each site")
    if basis.fermionic:
        raise ValueError(
            "A ProductState mixes even and odd numbers of fermions; pass +1 or -1 for each mode."
        )
    if basis.n_up is not None:
        raise ValueError("A ProductState lies in every sector; leave out n_up.")
    shape = np.broadcast_shapes(state.theta.shape, state.phi.shape)
    if shape[-1:] not in ((), (1,), (basis.n_sites,)):
        raise ValueError(
            f"The angles have shape {shape}; pass one for each of {basis.n_sites} sites."
        )
    xp = _library(state)
    shape = (*shape[:-1], basis.n_sites)
    theta, phi = (xp.broadcast_to(xp.asarray(x, real), shape) for x in (state.theta, state.phi))
    amplitudes = xp.stack([xp.cos(theta / 2), xp.exp(1j * phi) * xp.sin(theta / 2)], -1)
    return Start(xp.cos(theta), xp.cos(theta), amplitudes, definite=False)


def can_move(start: Start, basis: Space) -> bool:
    """Whether any of the model's flips acts on the state. It needs values that are not traced."""
    if not (start.definite and start.z.size and basis.conserving and basis.flips):
        return True
    return basis.can_move(np.asarray(start.spins))


def start_of(state: object, basis: Space, model: Model) -> Start:
    """The user's ``state``, checked, with the leading axes of the realizations."""
    if isinstance(state, ProductState):
        return _for_each(_tilted(state, basis, np.finfo(model.dtype).dtype), model.batch_shape)
    spins = basis.check_spins(state)
    xp = _library(spins)
    spins = xp.asarray(spins, np.finfo(model.dtype).dtype)
    digits = basis.digits_of(spins)
    amplitudes = (digits[..., None] == np.arange(max(basis.states))).astype(spins.dtype)
    start = Start(spins, xp.asarray(basis.z, spins.dtype)[digits], amplitudes, definite=True)
    return _for_each(start, model.batch_shape)


def _for_each(start: Start, batch_shape: tuple[int, ...]) -> Start:
    xp = _library(start)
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
    spins, z = (xp.broadcast_to(x, shape) for x in (start.spins, start.z))
    amplitudes = xp.broadcast_to(start.amplitudes, (*shape, start.amplitudes.shape[-1]))
    return Start(spins, z, amplitudes, start.definite)
