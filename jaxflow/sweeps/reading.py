"""A sweep's chunks, put together."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxflow.observables.local.base import OBSERVABLES
from jaxflow.schemes.names import as_scheme
from jaxflow.storage import files
from jaxflow.storage.files import PathLike
from jaxflow.support.arguments import choice
from jaxflow.support.machine import at_most, require_memory
from jaxflow.sweeps import folder as on_disk
from jaxflow.sweeps.means import with_means
from jaxflow.sweeps.ownership import own_chunks
from jaxflow.sweeps.quantities import ALWAYS
from jaxflow.sweeps.resolution import resolved_couplings
from jaxflow.sweeps.sampling import FUNCTION
from jaxflow.sweeps.store import axes_of
from jaxflow.sweeps.study import Study

if TYPE_CHECKING:
    from xarray import Dataset

_GRID = ("sites", "disorder", "realization")


def require_room_for_grid(study: Study, realizations: int) -> None:
    """Refuse a sweep for which even the variables that are always stored cannot be read."""
    each = 64 * len(study.sites) * len(study.disorder)
    what = f"A dataset of {realizations} realizations at each point"
    remedy = at_most(realizations, "realizations")
    require_memory(each * realizations, what, remedy, on_host=True)


def _widened(
    array: np.ndarray | None, shape: tuple[int, ...], name: str, dtype: np.dtype
) -> np.ndarray:
    """``array``, with NaN added until it is at least of that ``shape``."""
    if array is not None:
        shape = tuple(map(max, shape, array.shape))
        if shape == array.shape:
            return array
    remedy = "Leave it out, with store=[...]."
    require_memory(16 * math.prod(shape), f"Reading {name}", remedy, on_host=True)
    wider = np.full(shape, np.nan, np.promote_types(dtype, float))
    if array is not None:
        wider[tuple(map(slice, array.shape))] = array
    return wider


def _sites_of_rows(study: Study, count: int) -> dict[str, tuple[tuple[str, str], np.ndarray]]:
    """The coordinates of the first ``count`` rows of an expectation, filled up with -1."""
    if study.rows is None and study.model_name != FUNCTION:
        study = study.with_rows(ascending=True)
    if study.rows is None:  # only the user's function knows the lattice
        return {}
    rows = [np.array(study.rows[str(sites)])[:count] for sites in study.sites]
    table = np.array([np.pad(x, ((0, count - len(x)), (0, 0)), constant_values=-1) for x in rows])
    names = ("first_site", "second_site")[: table.shape[-1]]
    return {name: (("sites", "row"), table[..., k]) for k, name in enumerate(names)}


def open_sweep(path: PathLike, store: Sequence[str] | None = None) -> "Dataset":
    """A sweep, finished or not, as an xarray Dataset over sites, disorder and realization.

    It always has ``computed``, ``converged``, ``status``, ``steps``, ``l``, ``i2_diag`` and
    ``i2_off``. What is not computed yet is NaN and not converged, with status -1. Axes that grow
    with the size are filled up with NaN. The settings are its attributes. If the sweep has a
    lattice, ``sites`` holds text such as ``"4x4"``.

    Chunks that were made with other settings do not count, and a warning names them.

    With the couplings comes ``resolved`` (sites, disorder, distance): whether the scheme gets the
    typical coupling right, as in ``coupling_decay``. With each quantity X that depends on time
    come the fields of its ``Curve``: ``X_mean``, ``X_mean_error``, ``X_scheme_error`` and
    ``X_resolved``. The coordinates ``first_site`` and ``second_site`` (sites, row) say where the
    letters of an expectation stand.

    Args:
        path: The sweep's folder.
        store: Which of the stored quantities to read; by default all.

    Returns:
        The Dataset. Each stored variable begins with the axes (sites, disorder, realization).

    Examples:
        >>> _ = jf.sweep("grid", 4, [4, 8], 2, scheme="exact", store=["spectrum"])
        >>> jf.open_sweep("grid").converged.sum("realization").values.tolist()
        [[2, 2]]
    """
    import xarray

    study, realizations = on_disk.read_manifest(Path(path))
    chunks = on_disk.chunk_files(Path(path))
    stored = {name: axes_of(name, as_scheme(study.scheme)) for name in study.store}
    wanted = stored if store is None else [store] if isinstance(store, str) else store
    dims = {k: v for name in wanted for k, v in choice("each of store", name, stored).items()}
    count = max([realizations, *(chunk.stop for chunk, _ in chunks)])
    require_room_for_grid(study, count)
    grid = (len(study.sites), len(study.disorder), count)
    arrays = {name: np.full(grid, blank) for name, blank in ALWAYS.items()}
    # The longest chains come first, so that an array is seldom widened.
    for chunk, part in own_chunks(study, reversed(chunks)):
        realizations = max(realizations, chunk.stop)
        place = study.sites.index(chunk.sites), study.disorder.index(chunk.disorder)
        for name in [*ALWAYS, *dims]:
            if name not in part:  # an earlier format stored fewer errors
                continue
            values = part[name].values
            arrays[name] = _widened(arrays.get(name), grid + values.shape[1:], name, values.dtype)
            within = (slice(chunk.start, chunk.stop), *map(slice, values.shape[1:]))
            arrays[name][place + within] = values

    arrays = {name: array[:, :, :realizations] for name, array in arrays.items()}
    variables: Any = {"computed": (_GRID, arrays["status"] >= 0)}
    for name, array in arrays.items():
        variables[name] = (*_GRID, *dims.get(name, ())), array
    settings = study.flat() | {"store": ",".join(study.store)}
    coordinates = {name: settings.pop(name) for name in _GRID[:2]}
    if any(isinstance(label, str) for label in study.sites):
        coordinates["sites"] = list(map(str, study.sites))
    dataset = xarray.Dataset(variables, coordinates | {"realization": np.arange(realizations)})
    if "distance" in dataset.dims:
        dataset["distance"] = 1 + np.arange(dataset.sizes["distance"])
    if "time" in dataset.dims:
        dataset["time"] = study.times
    if "row" in dataset.dims:
        dataset = dataset.assign_coords(_sites_of_rows(study, dataset.sizes["row"]))
    if "coupling_log" in dataset:
        dataset["resolved"] = resolved_couplings(study, dataset)
    dataset = dataset.assign_attrs(files.as_attributes(settings))
    return with_means(dataset, [name for name in wanted if name in OBSERVABLES])
