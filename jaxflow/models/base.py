"""What every model can answer."""

import abc
import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Int, PyTree

from jaxflow.batches import arrays
from jaxflow.batches.arrays import AnyArray
from jaxflow.geometry.covers import Cover, Family
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.lattice import Sites
from jaxflow.models.flip_range import FlipRange
from jaxflow.models.operators import Matrix, Operator
from jaxflow.spins.basis import Basis, size_of_matrix
from jaxflow.spins.space import Space
from jaxflow.support.eigensystems import Eigensystem, of_hermitian
from jaxflow.support.machine import by_parts, require_memory
from jaxflow.support.meshes import unsharded

Populations = Float[AnyArray, "*batch site state"]
"""The probability of each state of each site."""


class Regime(NamedTuple):
    """A chain, described by the random Heisenberg chain that is as far from resonance.

    The defaults stand for a chain of which nothing is known.
    """

    disorder: float = math.inf
    """The W at which a spin's hops over one or two sites are as detuned."""
    dipole: float = math.inf
    """The W at which the opposite hops of two spins are as detuned. A tilt leaves them alone."""
    exchange: float = 1e-300
    """The typical 2 J, which is 1 in that chain."""
    free: bool = False
    """Whether this is an open XX chain."""


class Remainder(NamedTuple):
    """The terms that fit in no cluster: products of Z, the constant first, and flipping ones.

    For qudits the products are those of ``spins/polynomials.py``.
    """

    products: tuple[Sites, ...]
    coefficients: Float[ArrayLike, "*batch product"]
    flipping: tuple[Sites, ...]
    amplitudes: Inexact[ArrayLike, "*batch term"]

    def interactions(self) -> tuple[list[Sites], Float[Array, "*batch term"]]:
        """The sites and the sizes of all but the constant and the products on one site."""
        xp = arrays.library(self.coefficients, self.amplitudes)
        kept = np.flatnonzero([len(set(sites)) > 1 for sites in self.products])
        sizes = [xp.abs(self.coefficients)[..., kept], xp.abs(self.amplitudes)]
        return [*(self.products[k] for k in kept), *self.flipping], xp.concatenate(sizes, -1)


class Model(eqx.Module):
    """A Hamiltonian or a drive, from which a flow can start. Leading axes are realizations.

    Both are a sequence of ``steps``. A Hamiltonian is a single one, of the duration 1.
    """

    basis: Space = eqx.field(static=True)

    can_be_cut: ClassVar[bool] = False
    """Whether it can be cut into clusters."""
    is_driven: ClassVar[bool] = False
    """Whether it is a drive, whose matrix is the unitary of one period."""
    usual_scheme: ClassVar[str] = "closed"
    """The scheme that the commands take for it if the user names none."""

    @property
    @abc.abstractmethod
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes."""

    @property
    @abc.abstractmethod
    def dtype(self) -> np.dtype:
        """The type of the elements of the matrix."""

    @property
    def n_sites(self) -> int:
        return self.basis.n_sites

    @property
    def periodic(self) -> bool:
        return self.basis.periodic

    def __getitem__(self, index: object) -> Self:
        """Some of the realizations."""
        return select(self, self.batch_shape, index)

    def sector(self, n_up: object) -> Space:
        """The configurations with the user's ``n_up``, or all of them for None."""
        return self.basis.sector(n_up)

    @property
    def steps(self) -> list[tuple[Any, Float[AnyArray, "*batch"]]]:
        """The Hamiltonians that act in turn within one ``time_unit``, each with its duration."""
        return [(self, np.ones(self.batch_shape, np.finfo(self.dtype).dtype))]

    def with_steps(self, steps: Sequence[tuple[Any, ArrayLike]]) -> "Model":
        """A model of this kind with other ``steps``."""
        return steps[0][0]

    @property
    def period(self) -> Float[Array, "*batch"] | None:
        """T, if the levels are quasi-energies on a circle of length 2 pi / T."""
        return None

    def time_unit(self) -> Float[AnyArray, "*batch"]:
        """The duration that a time of 1 stands for in its dynamics."""
        return sum(duration for _, duration in self.steps)

    @staticmethod
    def nearest_times(times: Float[AnyArray, " time"]) -> Float[AnyArray, " time"]:
        """The times at which such a model can be observed that are nearest to ``times``."""
        return times

    def checked_times(self, times: Float[AnyArray, " time"]) -> Float[AnyArray, " time"]:
        """The user's finite ``times``, if the model can be observed at them."""
        return times

    @abc.abstractmethod
    def to_matrix(self, n_up: int | None = None) -> Inexact[Array, "*batch row column"]:
        """The dense matrix, in all configurations or in one sector."""

    def matrix_in(self, basis: Space) -> Inexact[Array, "*batch row column"]:
        """The dense matrix in ``basis``, which may be any of the ``sectors``."""
        return self.to_matrix(basis.n_up)

    @abc.abstractmethod
    def operator(self, basis: Space) -> Operator:
        """The numbers from which a compiled program builds that matrix, up to a constant phase."""

    def exact_levels(self, basis: Space) -> Float[Array, " level"]:
        """The levels of one realization by an eigensolver, in any order."""
        return of_hermitian(self.matrix_in(basis)).energies

    @staticmethod
    def eigensystem_of_steps(matrices: Sequence[Matrix]) -> Eigensystem:
        """The eigensystem of one ``time_unit``, from the matrix H t of each of the ``steps``."""
        return of_hermitian(matrices[0])

    def round_off_of_steps(self, cluster_size: int) -> Float[ArrayLike, "*batch"]:
        """What the ``steps`` add to the error of a cluster's phases in a time of 1, over eps."""
        return 0.0

    @abc.abstractmethod
    def energy_and_variance(
        self, basis: Space, states: Inexact[Array, "*batch state d"], labels: Int[Array, " state"]
    ) -> tuple[Float[Array, "*batch state"], Float[Array, "*batch state"]]:
        """<H> and its variance in ``states``, whose ``labels`` are places in the basis."""

    @abc.abstractmethod
    def flips(self) -> Inexact[Array, "*batch flip"]:
        """The amplitudes of the terms that flip spins."""

    def flipped_sites(self) -> tuple[Sites, ...] | None:
        """The sites of each of the ``flips``, or None if those are no list of terms."""
        return None

    def flip_range(self) -> FlipRange:
        """The largest and the weakest flips of each realization."""
        amplitudes = arrays.constant(self.flips())
        sizes = arrays.library(amplitudes).abs(amplitudes)
        if (flipped := self.flipped_sites()) is None:
            return FlipRange.of(sizes, sizes)
        flip, site = _incidence(flipped)
        return FlipRange.of(sizes, arrays.max_at(self.n_sites, site, sizes[..., flip]))

    def without_uniform_field(self) -> tuple[Self, Float[AnyArray, "*batch"]]:
        """The model less a field b on every site, and b.

        Where the number of up spins is conserved, b only shifts each sector. Left in, a large b
        would round away what is small. The derivative stays with the model, and b has none.
        """
        return self, np.zeros(self.batch_shape, np.finfo(self.dtype).dtype)

    def norm_bound(self) -> Float[ArrayLike, "*batch"]:
        """No level is further from the mean level. It is inf if that is not known cheaply."""
        return np.full(self.batch_shape, np.inf)

    def is_free(self) -> bool:
        """Whether this is known to be an XX chain. Needs values that are not traced."""
        return False

    def has_hopping(self) -> bool:
        """Whether any term moves a single particle from one site to another."""
        return False

    def with_one_more_state(self) -> "Model | None":
        """This model with a further state on its ``cut_off_sites``, if the terms are known."""
        return None

    def describe(self) -> str:
        """A few words on the model, with the range of its coefficients."""
        return "a running Hamiltonian"

    def written_terms(self) -> tuple:
        """The letters and the sites of the terms that the user has listed, without their values."""
        return ()

    def regime(self) -> Regime | None:
        """The worst over all but the last leading axis; None if no scheme is calibrated for it."""
        return None

    def graph(self) -> Graph:
        """The graph of the terms: two sites are neighbours if a term acts on both."""
        raise self._cannot_be_cut()

    def cut(self, family: Family, frozen: Populations | None = None) -> "Model":
        """The terms within each cluster of ``family``, along a further leading axis.

        The sites outside are left out, or act as fields if they are ``frozen`` in some states.
        """
        if family.is_whole:
            return arrays.reshaped(self, len(self.batch_shape), (*self.batch_shape, 1))
        return self.cut_out(family, frozen)

    def cut_out(self, family: Family, frozen: Populations | None) -> "Model":
        """``cut``, for clusters that are smaller than the whole system."""
        raise self._cannot_be_cut()

    def remainder(self, cover: Cover) -> Remainder:
        """The terms that ``cut`` puts in no cluster of ``cover``."""
        raise self._cannot_be_cut()

    def _cannot_be_cut(self) -> ValueError:
        return ValueError(
            "The model must be an XXZChain, a SpinModel or a FermionModel for Windows and "
            f"Clusters, got {type(self).__name__}; that can be flowed with Closed, Span or Exact."
        )


def z_of(frozen: Populations) -> Float[Array, "*batch site"]:
    """The mean of Z on each spin 1/2."""
    return frozen[..., 0] - frozen[..., 1]


@functools.lru_cache(maxsize=32)
def _incidence(flipped: tuple[Sites, ...]) -> Int[np.ndarray, "2 entry"]:
    """Each flip with each of its sites."""
    entries = [(flip, site) for flip, sites in enumerate(flipped) for site in sites]
    return np.array(entries, int).reshape(-1, 2).T


@arrays.numpy_or_compiled
def operator_of(models: Model, basis: Space) -> Operator:
    return models.operator(basis)


def check_model(chain: object, name: str = "chain") -> Model:
    """The argument ``name`` if a flow can start from it, gathered if it is sharded over a mesh."""
    if not isinstance(chain, Model):
        has_model = hasattr(type(chain), "model")
        advice = "pass its .model" if has_model else "for a plain matrix use flow_matrix"
        raise ValueError(
            f"{name} must be an XXZChain, a SpinModel, a FermionModel, a QuditModel, a Drive or a "
            f"RunningHamiltonian, got {type(chain).__name__}; {advice}."
        )
    return unsharded(chain)


def select(tree: PyTree, batch_shape: tuple[int, ...], index: Any) -> PyTree:
    """``index`` applied to the leading axes ``batch_shape`` of every array in ``tree``."""
    if not batch_shape:
        raise IndexError("This is a single realization; only a batch can be indexed.")
    # NumPy refuses an index that is out of range, where JAX would clamp it.
    chosen = np.unravel_index(
        np.arange(math.prod(batch_shape)).reshape(batch_shape)[index], batch_shape
    )
    return jax.tree.map(lambda x: arrays.gather(x, chosen), tree)


def first_realization(model: Model) -> Model:
    """``model`` with one leading axis, on which it has at most one realization."""
    batch = model.batch_shape
    return arrays.reshaped(model, len(batch), (math.prod(batch),))[:1]


def dense_bytes(basis: Basis, dtype: np.dtype) -> int:
    """The memory of one dense matrix on ``basis``, with the copies that forming it takes."""
    return 3 * size_of_matrix(basis) * jnp.dtype(dtype).itemsize


def require_dense_memory(basis: Basis, batch_shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse dense matrices on ``basis`` that cannot fit."""
    each, count = dense_bytes(basis, dtype), math.prod(batch_shape)
    remedy = by_parts(each, each * count, "the realizations", basis.fewer_sites(size_of_matrix))
    require_memory(each * count, f"The dense matrix of {basis.n_sites} sites", remedy)
