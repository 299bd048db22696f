"""Where each array of a result stands in a file. docs/files.md describes it for readers.

These names are the format: a change needs a new version, and a way to read the old one.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxflow.effective.result import EffectiveModel
from jaxflow.geometry.lattice import Sites, padded
from jaxflow.hamiltonians.blocks import BlockHamiltonian
from jaxflow.hamiltonians.on_edges import EdgeHamiltonian, SpanHamiltonian
from jaxflow.hamiltonians.running import RunningHamiltonian
from jaxflow.hamiltonians.sparse import SparseHamiltonian, WindowHamiltonian
from jaxflow.models.base import Model
from jaxflow.models.chain import XXZChain
from jaxflow.models.drive import Drive
from jaxflow.models.qudits import QuditModel
from jaxflow.models.terms import FermionModel, SpinModel
from jaxflow.results.matrix_results import (
    BandResult,
    BandTrajectory,
    IterationResult,
    MatrixResult,
    MatrixTrajectory,
)
from jaxflow.results.model_results import FlowResult, Trajectory
from jaxflow.results.rotation_result import RotationResult
from jaxflow.spins.catalogue import Catalogue, Ladder
from jaxflow.storage.files import Arrays, Variables


class Entry(NamedTuple):
    """A field of an object, as the variable ``name`` with these last dimensions."""

    field: str
    name: str
    dims: tuple[str, ...]


def _entries(**described: str) -> list[Entry]:
    """From field="name: dimensions", or field="dimensions" if the name is the field's."""
    parts = {field: text.rpartition(":") for field, text in described.items()}
    return [Entry(f, name or f, tuple(dims.split())) for f, (name, _, dims) in parts.items()]


_ENDING = _entries(status="", steps="")
_COST = _entries(evaluations="")
_REQUEST = _ENDING + _COST + _entries(l_max="", save_at="point")
_CHAIN = _entries(l="")
_MATRIX = _entries(l="", matrix="row column", unitary="row column")
_BAND = _entries(l="", bands="band row")
_INPUT = _entries(model="A: row column")
_EDGES = _entries(diagonal="energies: configuration", hoppings="edge")
_SPARSE = _entries(coefficients="product", amplitudes="ladder")

ARRAYS: dict[type, list[Entry]] = {
    FlowResult: _CHAIN + _REQUEST,
    MatrixResult: _MATRIX + _REQUEST + _INPUT + _entries(charges="row"),
    BandResult: _BAND + _REQUEST + _entries(model="A: band row"),
    IterationResult: _MATRIX + _ENDING + _INPUT + _entries(history="step"),
    RotationResult: _CHAIN
    + _ENDING
    + _entries(dropped_weight="", error_bound="", history="step", angles="rotation"),
    Trajectory: _CHAIN + _COST,
    MatrixTrajectory: _MATRIX + _COST,
    BandTrajectory: _BAND + _COST,
    EdgeHamiltonian: _EDGES,
    SpanHamiltonian: _EDGES,
    BlockHamiltonian: _entries(blocks="block row column"),
    SparseHamiltonian: _SPARSE,
    WindowHamiltonian: _SPARSE + _entries(change="window", residual=""),
}
MODEL_ARRAYS: dict[type, list[Entry]] = {
    XXZChain: _entries(h="site", J="bond", Jzz="bond"),
    RunningHamiltonian: _entries(
        diagonal="model_diagonal: z_string", couplings="model_couplings: bond z_surroundings"
    ),
    EdgeHamiltonian: _entries(
        diagonal="model_energies: model_configuration", hoppings="model_hoppings: model_edge"
    ),
}
"""Apart from the rest, because an ``EdgeHamiltonian`` can be both the start and the end."""
KINDS: dict[str, type] = {
    "flow": FlowResult,
    "flow_matrix": MatrixResult,
    "flow_band": BandResult,
    "iteration": IterationResult,
    "rotate_spins": RotationResult,
    "effective_model": EffectiveModel,
}
MATRIX_TRAJECTORIES: dict[type, type] = {MatrixResult: MatrixTrajectory, BandResult: BandTrajectory}
MODELS: dict[str, type[Model]] = {
    "xxz": XXZChain,
    "running": RunningHamiltonian,
    "spins": SpinModel,
    "fermions": FermionModel,
    "edges": EdgeHamiltonian,
    "drive": Drive,
    "qudits": QuditModel,
}
FORMS: dict[str, type] = {
    "edges": EdgeHamiltonian,
    "span": SpanHamiltonian,
    "blocks": BlockHamiltonian,
    "sparse": SparseHamiltonian,
    "windows": WindowHamiltonian,
}


def name_in(table: Mapping[str, type], value: object) -> str | None:
    return next((name for name, kind in table.items() if type(value) is kind), None)


def variables_of(
    value: object,
    leading: tuple[str, ...],
    prefix: str = "",
    table: Mapping[type, list[Entry]] = ARRAYS,
) -> Variables:
    return {
        prefix + entry.name: (leading + entry.dims, array)
        for entry in table[type(value)]
        if (array := getattr(value, entry.field)) is not None
    }


def on_device(values: np.ndarray) -> Array | np.ndarray:
    """On the device, unless that would round it."""
    fits = jax.dtypes.canonicalize_dtype(values.dtype) == values.dtype
    return jnp.asarray(values) if fits else values


def fields_of(
    kind: type, arrays: Arrays, prefix: str = "", table: Mapping[type, list[Entry]] = ARRAYS
) -> dict[str, object]:
    optional = {"unitary", "l_max", "save_at", "charges"}
    return {
        field: None
        if field in optional and prefix + name not in arrays
        else on_device(arrays[prefix + name])
        for field, name, _ in table[kind]
    }


def site_lists(name: str, dim: str, lists: Sequence[Sites]) -> Variables:
    """Tuples of sites as rows, filled up with -1."""
    return {name: ((dim, f"{name}_factor"), padded(tuple(lists)))}


def site_lists_from(rows: Int[np.ndarray, "set member"]) -> list[Sites]:
    return [tuple(site for site in row if site >= 0) for row in rows.tolist()]


def ladder_variables(dim: str, ladders: tuple[Ladder, ...]) -> Variables:
    parts = (
        site_lists(f"{dim}_{part}", dim, [getattr(ladder, part) for ladder in ladders])
        for part in Ladder._fields
    )
    return {name: variable for part in parts for name, variable in part.items()}


def ladders_from(dim: str, arrays: Arrays) -> list[Ladder]:
    return list(map(Ladder, *(site_lists_from(arrays[f"{dim}_{p}"]) for p in Ladder._fields)))


def catalogue_variables(catalogue: Catalogue) -> Variables:
    products = site_lists("product_z", "product", catalogue.products)
    return products | ladder_variables("ladder", catalogue.ladders)


def catalogue_from(arrays: Arrays) -> Catalogue:
    return Catalogue(site_lists_from(arrays["product_z"]), ladders_from("ladder", arrays))
