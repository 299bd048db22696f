"""The means of a sweep's dynamics, with both of their errors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxflow.observables.local.base import OBSERVABLES
from jaxflow.observables.statistics.curves import Curve
from jaxflow.observables.statistics.estimate import Estimate
from jaxflow.support.errors import ApproximationWarning, ConvergenceWarning, silenced

if TYPE_CHECKING:
    from xarray import Dataset

_ENDINGS = ("mean", "mean_error", "scheme_error", "resolved")
"""The endings of the variables that hold the first fields of a ``Curve``."""


def with_means(dataset: "Dataset", observables: Sequence[str]) -> "Dataset":
    for observable in observables:
        for name in observable, *OBSERVABLES[observable].further_variables:
            if name in dataset:
                axes = [axis for axis in dataset[name].dims if axis != "realization"]
                with silenced(ApproximationWarning, ConvergenceWarning):  # the marks say it
                    curve = map(np.asarray, Estimate.from_sweep(dataset, name).average())
                means = zip(_ENDINGS, curve, strict=False)
                dataset = dataset.assign({f"{name}_{x}": (axes, values) for x, values in means})
    return dataset


def curve_in(point: "Dataset", name: str) -> Curve:
    """The ``Curve`` of the variable ``name``, from a dataset or a part of one."""
    fields = [point[f"{name}_{ending}"].values for ending in _ENDINGS]
    return Curve(*fields, point[name].count("realization").values)  # type: ignore[call-arg, arg-type]
