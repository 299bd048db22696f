"""Single realizations joined into one batch, also where they list different terms."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxflow.geometry.lattice import Sites
from jaxflow.models.base import Model
from jaxflow.models.terms import TermModel


def _outline(model: Model) -> tuple:
    """What all the realizations of a batch must share."""
    return type(model), model.basis.lattice, [type(step) for step, _ in model.steps]


def _have_same_terms(models: Sequence[Model]) -> bool:
    return len({jax.tree.structure(model) for model in models}) == 1


def _side_by_side(models: Sequence[Model]) -> Model:
    return jax.tree.map(lambda *leaves: jax.device_put(np.stack(leaves)), *models)


def _with_all_terms(models: Sequence[TermModel]) -> TermModel:
    """Each realization gets the coefficient 0 for the terms that only others have."""
    columns: dict[str, dict[Sites, np.ndarray]] = {}
    for k, model in enumerate(models):
        for letters, rows, coefficients in model.terms:
            group = columns.setdefault(letters, {})
            for sites, value in zip(rows.tolist(), np.asarray(coefficients), strict=True):
                group.setdefault(tuple(sites), np.zeros(len(models), complex))[k] += value
    real = np.finfo(np.result_type(*(model.dtype for model in models))).dtype
    terms = []
    for letters, group in columns.items():
        values = np.reshape(list(group.values()), (len(group), len(models))).T
        is_complex = values.imag.any()
        dtype = np.promote_types(real, np.complex64) if is_complex else real
        terms.append((letters, list(group), (values if is_complex else values.real).astype(dtype)))
    first = models[0]
    return type(first)(first.shape, terms, periodic=first.basis.lattice.closed)


def stacked(models: Sequence[Model]) -> Model:
    """The batch of ``models``, which are of one kind and on one lattice."""
    if _have_same_terms(models):
        return _side_by_side(models)
    if any(_outline(model) != _outline(models[0]) for model in models):
        raise ValueError(
            "model returned realizations of different kinds or lattices; keep the class, the "
            "shape, periodic and the number of steps the same for every key."
        )
    steps = []
    for alike in zip(*(model.steps for model in models), strict=True):
        hamiltonians, durations = zip(*alike, strict=True)
        join = _side_by_side if _have_same_terms(hamiltonians) else _with_all_terms
        steps.append((join(hamiltonians), np.stack(durations)))
    return models[0].with_steps(steps)
