"""``save`` and ``load``."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import PyTree

from jaxflow.effective.result import EffectiveModel
from jaxflow.generators import Generator, GeneratorLike, as_generator
from jaxflow.hamiltonians.sparse import SparseHamiltonian
from jaxflow.results.endings import FlowEnding
from jaxflow.results.matrix_results import (
    BandResult,
    BandSnapshot,
    IterationResult,
    MatrixResult,
    MatrixSnapshot,
)
from jaxflow.results.model_results import FlowResult, Snapshot, Trajectory
from jaxflow.results.rotation_result import RotationResult
from jaxflow.schemes.names import as_scheme, name_of
from jaxflow.solver.evaluations import UNCOUNTED
from jaxflow.storage import files, layout, methods, model_records
from jaxflow.storage.effective_records import effective_from, effective_record
from jaxflow.storage.files import Arrays, PathLike, Variables
from jaxflow.storage.generator_records import generator_from, generator_record, same_generator
from jaxflow.storage.notes import notes_record
from jaxflow.support.arguments import is_traced, unchecked

_ALONG = "trajectory_"

Result = FlowResult | RotationResult | MatrixResult | BandResult | IterationResult | EffectiveModel


def _point(
    value: Snapshot | MatrixSnapshot | BandSnapshot, leading: tuple[str, ...], prefix: str = ""
) -> Variables:
    """The end of a flow or its trajectory, and for other readers what follows from it."""
    variables = layout.variables_of(value, leading, prefix)
    derived = {"i2_diag": (leading, value.i2_diag), "i2_off": (leading, value.i2_off)}
    if not isinstance(value, Snapshot):
        derived["energies"] = (*leading, "row"), value.energies
    else:
        variables |= layout.variables_of(value._state, leading, prefix)
        if not isinstance(value._state, SparseHamiltonian):
            derived["energies"] = (*leading, "configuration"), value.energies
    return variables | {prefix + name: variable for name, variable in derived.items()}


def _system_record(
    result: FlowResult | RotationResult, batch: tuple[str, ...]
) -> tuple[Variables, dict[str, object]]:
    """The model, and what labels the arrays of H(l)."""
    variables, attributes = model_records.model_record(result.model, batch)
    state, basis = result._state, result.basis
    if isinstance(state, SparseHamiltonian):
        variables |= layout.catalogue_variables(state.catalogue)
    elif basis.qudits:  # the label of a configuration of a whole chip fits in no integer
        variables["configuration_states"] = ("configuration", "site"), basis.digits().T
    else:
        variables["configuration"] = ("configuration",), basis.labels
    return variables, attributes | {
        "n_sites": basis.n_sites,
        "periodic": basis.periodic,
        "n_up": basis.n_up,
        "form": layout.name_in(layout.FORMS, state),
    }


def _record(result: Result, kind: str) -> tuple[Variables, dict[str, object]]:
    extra = range(result.status.ndim - 1)
    batch = (*(f"batch_{k}" for k in extra), "realization")[: result.status.ndim]
    variables: Variables = {"converged": (batch, result.converged)}
    attributes = files.header(kind)
    if isinstance(result, EffectiveModel):
        terms, labels = effective_record(result, batch)
        return variables | terms, attributes | labels
    variables |= _point(result, batch)
    if isinstance(result, FlowResult | MatrixResult | BandResult) and result.trajectory is not None:
        variables |= _point(result.trajectory, (*batch, "point"), _ALONG)
    if isinstance(result, FlowResult | RotationResult):
        arrays, labels = _system_record(result, batch)
        variables, attributes = variables | arrays, attributes | labels
    if isinstance(result, RotationResult):
        variables |= layout.ladder_variables("rotation", result.removed)
    if isinstance(result, FlowResult | MatrixResult):
        attributes["generator"], parameters = generator_record(result.generator, batch)
        variables |= parameters
    if isinstance(result, FlowResult):
        attributes["scheme"] = name_of(result.scheme)
    if isinstance(result, FlowEnding):
        attributes |= methods.settings_record(result.settings)
    if isinstance(result, IterationResult):
        attributes |= {"method": result.method, "off_tol": result.off_tol}
    return variables, attributes


def save(path: PathLike, result: Result, *, overwrite: bool = False, **notes: object) -> None:
    """Write a result to an HDF5 file that h5py and xarray open unaided. The write is atomic.

    Args:
        path: The file.
        result: From ``flow``, ``flow_matrix``, ``flow_band``, ``jacobi``, ``qr_iteration`` or
            ``rotate_spins``, with which its model and its settings go; or an ``EffectiveModel``.
        overwrite: Whether to replace a file that exists.
        **notes: Numbers or text to keep as attributes, such as ``seed=0, disorder=8``. One
            whose name netCDF or xarray uses, such as ``coordinates``, gets the prefix ``note_``.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0))
        >>> jf.save("flow.h5", result, seed=0)
        >>> import xarray
        >>> print(xarray.load_dataset("flow.h5").energies.shape)
        (16,)
    """
    kind = layout.name_in(layout.KINDS, result)
    if kind is None or is_traced(result):
        raise ValueError(
            f"result must be the result of a flow, outside jit, got {type(result).__name__}; "
            "the call is save(path, result)."
        )
    files.check_writable(Path(path), overwrite)
    variables, attributes = _record(result, kind)
    notes = notes_record(notes, taken=attributes | files.library_versions())
    files.write_atomically(Path(path), files.encode(variables, attributes | notes), overwrite)


def _restore(attributes: Mapping[str, Any], arrays: Arrays, generator: Generator | None) -> PyTree:
    def build(kind: type, prefix: str = "") -> PyTree:
        """An object from its arrays. Its other fields are looked up by name."""
        given = layout.fields_of(kind, arrays, prefix)
        missing = [field.name for field in dataclasses.fields(kind) if field.name not in given]
        return unchecked(kind, **given, **{name: others[name](kind, prefix) for name in missing})

    def trajectory(kind: type, _: str) -> PyTree:
        along = layout.MATRIX_TRAJECTORIES.get(kind)
        return build(along, _ALONG) if along and _ALONG + "l" in arrays else None

    others: dict[str, Callable[[type, str], object]] = {
        "basis": lambda *_: model_records.space_from(attributes, arrays).sector(
            attributes.get("n_up")
        ),
        "trajectory": trajectory,
        "_state": lambda _, prefix: build(layout.FORMS[attributes["form"]], prefix),
        "model": lambda *_: model_records.model_from(attributes, arrays),
        "catalogue": lambda *_: layout.catalogue_from(arrays),
        "removed": lambda *_: tuple(layout.ladders_from("rotation", arrays)),
        "generator": lambda *_: generator or generator_from(attributes["generator"], arrays),
        "scheme": lambda *_: as_scheme(attributes["scheme"]),
        "k": lambda *_: vars(as_scheme(attributes["scheme"]))["k"],
        "settings": lambda *_: methods.settings_from(attributes),
        "method": lambda *_: attributes["method"],
        "off_tol": lambda *_: float(attributes["off_tol"]),
    }
    result = build(layout.KINDS[attributes["kind"]])
    if not isinstance(result, FlowResult) or _ALONG + "l" not in arrays:
        return result
    points: Any = layout.fields_of(Trajectory, arrays, _ALONG)
    return result.with_trajectory(state=build(layout.FORMS[attributes["form"]], _ALONG), **points)


def _with_uncounted_evaluations(arrays: Arrays) -> Arrays:
    """The arrays of a file from before version 5, which did not count the evaluations."""
    prefixes = [prefix for prefix in ("", _ALONG) if prefix + "l" in arrays]
    unknown = {
        x + "evaluations": np.full(arrays[x + "l"].shape, UNCOUNTED, np.int32) for x in prefixes
    }
    return {**arrays, **unknown}


def load(path: PathLike, generator: GeneratorLike | None = None) -> PyTree:
    """Read a result that ``save`` or the command wrote. No code in a file is ever run.

    Args:
        path: The file.
        generator: Your own generator, if the flow used one and observables are to replay it.
            One with other parameters or other values than the file records is refused.

    Returns:
        A result of the kind that was saved, with its model and its settings.

    Examples:
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0))
        >>> jf.save("flow.h5", result)
        >>> np.array_equal(jf.load("flow.h5").energies, result.energies)
        True
    """
    if Path(path).is_dir():
        raise ValueError(f"{path} is a folder; open a sweep with jaxflow.open_sweep.")
    dataset = files.decode(Path(path).read_bytes(), path)
    if dataset.attrs.get("kind") not in layout.KINDS:
        raise ValueError(f"{path} holds no result; for a sweep, pass its folder to open_sweep.")
    arrays: Arrays = {str(name): variable.values for name, variable in dataset.items()}
    if dataset.attrs["format_version"] < 5:
        arrays = _with_uncounted_evaluations(arrays)
    try:
        if layout.KINDS[dataset.attrs["kind"]] is EffectiveModel:
            return effective_from(dataset.attrs, arrays)
        checked = None
        if generator is not None and "generator" in dataset.attrs:
            of_file = generator_from(dataset.attrs["generator"], arrays)
            checked = same_generator(of_file, as_generator(generator), path)
        return _restore(dataset.attrs, arrays, checked)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}.") from None
