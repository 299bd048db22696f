"""The means of a sweep's dynamics, with both of their errors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxflow.observables.local.base import OBSERVABLES
from jaxflow.observables.statistics.curves import Curve, curve_of

if TYPE_CHECKING:
    from xarray import Dataset

_ENDINGS = ("mean", "mean_error", "scheme_error", "resolved")
"""Those of the variables that hold the first fields of a ``Curve``."""


def _curve(dataset: "Dataset", name: str, error_name: str) -> Curve:
    values = dataset[name].values
    exact = dataset.attrs["scheme"] == "exact"
    error = (
        dataset[error_name].values
        if error_name in dataset
        else (0 if exact else np.nan) * abs(values)
    )
    # A chunk of an earlier format has no sums. Its samples' errors then bound that of the mean.
    sums = np.stack([values, values + error], 3)
    if f"{name}_sums" in dataset:
        stored = dataset[f"{name}_sums"].values
        bound = sums[:, :, :, np.minimum(np.arange(stored.shape[3]), 1)]
        sums = np.where(np.isnan(stored[:, :, :, :1]), bound, stored)
    levels = np.moveaxis(sums, 3, 0)
    curve = curve_of(levels, error, 2)
    return Curve(*map(np.asarray, curve))  # type: ignore[arg-type]


def with_means(dataset: "Dataset", observables: Sequence[str]) -> "Dataset":
    for observable in observables:
        for name in observable, *OBSERVABLES[observable].further_variables:
            if name in dataset:
                axes = [axis for axis in dataset[name].dims if axis != "realization"]
                curve = _curve(dataset, name, f"{observable}_error")
                means = zip(_ENDINGS, curve, strict=False)
                dataset = dataset.assign({f"{name}_{x}": (axes, values) for x, values in means})
    return dataset


def curve_in(point: "Dataset", name: str) -> Curve:
    """That of the variable ``name``, from a dataset or a part of one."""
    fields = [point[f"{name}_{ending}"].values for ending in _ENDINGS]
    return Curve(*fields, point[name].count("realization").values)  # type: ignore[call-arg, arg-type]
