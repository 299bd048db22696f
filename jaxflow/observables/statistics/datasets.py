"""The arrays of an estimate as a Dataset of xarray, and from the Dataset of a sweep."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxflow.schemes.base import Scheme
from jaxflow.schemes.names import as_scheme

if TYPE_CHECKING:
    from xarray import Dataset


def stored_sums(dataset: "Dataset", name: str) -> tuple[Scheme, Any, Any, Any, tuple[str, ...]]:
    """The scheme of a sweep, and the values, errors, sums and axes of its variable ``name``."""
    if name not in dataset or not {"realization", "time"} <= set(dataset[name].dims):
        timed = [str(key) for key, x in dataset.items() if {"realization", "time"} <= {*x.dims}]
        raise ValueError(
            f"name is {name!r}, but the variables over realizations and times are {timed}."
        )
    variable, scheme = dataset[name], as_scheme(dataset.attrs["scheme"])
    values, axes = variable.values, tuple(map(str, variable.dims))
    # Variables that are summed from one observable share its error.
    errors = [x for x in (name, name.rpartition("_")[0]) if f"{x}_error" in dataset]
    unknown = np.nan if scheme.has_clusters or not scheme.inner.is_dense else 0
    error = dataset[f"{errors[0]}_error"].values if errors else unknown * abs(values)
    # A chunk of an earlier format has no sums. Its samples' errors then bound that of the mean.
    orders = np.stack([values, values + error])
    if f"{name}_sums" in dataset:
        stored = dataset[f"{name}_sums"].transpose("sum", *axes).values
        bound = orders[np.minimum(np.arange(len(stored)), 1)]
        orders = np.where(np.isnan(stored[:1]), bound, stored)
    return scheme, values, error, orders, axes


def labelled(
    name: str, arrays: dict, axes: tuple[str, ...], ranks: tuple[int, int], labels: dict
) -> "Dataset":
    """``arrays`` by the endings of their names. ``ranks`` count the axes before the numbers."""
    import xarray

    batch, rows = ranks
    own = [axis if axis == "site" else f"{name}_{axis}" for axis in axes[batch + rows :]]
    axes = *axes[: batch + rows], *own
    variables = {name + ending: (axes, np.asarray(x)) for ending, x in arrays.items()}
    where: dict[str, Any] = {
        "time": ("time", axes[batch : batch + rows]),
        "spins": ("spins", (*axes[batch : batch + rows], "site")),
        "site": ("site", "site"),
        "sites": (f"{name}_sites", (*own, f"{name}_member")),
    }
    coordinates = {where[key][0]: (where[key][1], np.asarray(x)) for key, x in labels.items()}
    return xarray.Dataset(variables, coordinates)
