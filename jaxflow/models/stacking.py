"""Single realizations joined into one batch, also where they list different terms."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxflow.geometry.lattice import Sites
from jaxflow.models.base import Model
from jaxflow.models.drive import Drive
from jaxflow.models.terms import TermModel


def _outline(model: Model) -> tuple:
    """What all the realizations of a batch must share."""
    steps = [_outline(step) for step in model.models] if isinstance(model, Drive) else []
    return type(model), model.basis.lattice, steps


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
    if len({jax.tree.structure(model) for model in models}) == 1:
        return jax.tree.map(lambda *leaves: jax.device_put(np.stack(leaves)), *models)
    if any(_outline(model) != _outline(models[0]) for model in models):
        raise ValueError(
            "model returned realizations of different kinds or lattices; keep the class, the "
            "shape, periodic and the number of steps the same for every key."
        )
    if drives := [model for model in models if isinstance(model, Drive)]:
        steps = zip(*(drive.models for drive in drives), strict=True)
        durations = np.stack([drive.durations for drive in drives], -1)
        return Drive([(stacked(step), t) for step, t in zip(steps, durations, strict=True)])
    return _with_all_terms([model for model in models if isinstance(model, TermModel)])
