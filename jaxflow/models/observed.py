"""An operator that the user gives as a model or as a list of terms, on the sites of a model."""

import jax
import numpy as np

from jaxflow.batches.arrays import as_array, library
from jaxflow.geometry.graph import shape_of
from jaxflow.models.base import Model
from jaxflow.models.qudits import QuditModel
from jaxflow.models.static import StaticModel, check_static
from jaxflow.models.terms import FermionModel, SpinModel, TermModel


def is_sum_of_terms(value: object) -> bool:
    """Whether ``value`` is a model, or looks like a list of (letters, sites, coefficients)."""
    if isinstance(value, Model):
        return True
    is_list = isinstance(value, list | tuple) and len(value) > 0
    return is_list and isinstance(value[0], list | tuple)  # type: ignore[index]


def _from_terms(terms: list, model: Model) -> Model:
    """A model of the same kind and on the same sites, which has these ``terms``."""
    lattice = model.basis.lattice
    shape, periodic = shape_of(lattice), lattice.closed
    if isinstance(model, QuditModel):
        return QuditModel(shape, terms, model.operators, periodic, model.states)
    kind: type[TermModel] = FermionModel if model.basis.fermionic else SpinModel
    return kind(shape, terms, periodic=periodic)


def _for_each_realization(name: str, operator: StaticModel, shape: tuple[int, ...]) -> StaticModel:
    own, xp = operator.batch_shape, library(operator)
    if own == shape:
        return operator
    fits = len(own) <= len(shape) and all(
        size in (1, wanted) for size, wanted in zip(own[::-1], shape[::-1], strict=False)
    )
    if not fits:
        raise ValueError(
            f"{name} has the realizations {own}, but the model has {shape}; give it the same, or "
            "none."
        )

    def broadcast(array: np.ndarray) -> jax.Array:
        return as_array(xp.broadcast_to(array, shape + array.shape[len(own) :]), like=operator)

    with jax.ensure_compile_time_eval():
        return jax.tree.map(broadcast, operator)


def operator_on(model: Model, given: object, name: str) -> StaticModel:
    """The operator that the user calls ``name``, with the sites and realizations of ``model``."""
    if not is_sum_of_terms(given):
        raise ValueError(
            f"{name} is {given!r:.60}; pass a model, or a list of (letters, sites, coefficients) "
            "such as [('z', [0, 1], 0.5)]."
        )
    try:
        operator = given if isinstance(given, Model) else _from_terms(given, model)  # type: ignore[arg-type]
    except ValueError as error:
        raise type(error)(f"In {name}: {error}") from None
    operator = check_static(operator, f"{name} is a Drive; pass one of its steps.")
    own, wanted = operator.basis, model.basis
    is_alike = (own.n_sites, own.qudits, own.fermionic) == (
        wanted.n_sites,
        wanted.qudits,
        wanted.fermionic,
    )
    if not (is_alike and operator.can_be_cut):
        raise ValueError(
            f"{name} is a {type(operator).__name__} of {own.n_sites} sites; pass a list of terms, "
            f"or a model with the same {wanted.n_sites} sites and the same states on each."
        )
    return _for_each_realization(name, operator, model.batch_shape)
