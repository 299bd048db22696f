"""A result's model in a file: its kind, the space that it acts on, and its terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxflow.geometry.graph import Graph
from jaxflow.geometry.lattice import Lattice
from jaxflow.models.base import Model
from jaxflow.models.drive import Drive
from jaxflow.models.expansion import Structure
from jaxflow.models.qudit_expansion import QuditStructure
from jaxflow.models.qudits import QuditModel, space_of_qudits
from jaxflow.models.term_lists import Coefficients
from jaxflow.models.terms import TermModel
from jaxflow.spins.letters import Letters
from jaxflow.spins.space import Space
from jaxflow.storage import layout
from jaxflow.storage.files import Arrays, Variables
from jaxflow.support.arguments import unchecked

_CHAINS = ("xxz", "running")
"""The models whose space follows from ``n_sites`` and ``periodic``: all those of format 1."""


def lattice_variables(lattice: Lattice) -> Variables:
    variables: Variables = {
        "lattice_shape": (("axis",), np.array(lattice.shape, np.int32)),
        "lattice_periodic": (("axis",), np.array(lattice.closed)),
    }
    if isinstance(lattice, Graph):
        edges = np.array(lattice.edges, np.int32).reshape(-1, 2)
        variables["graph_edges"] = ("graph_edge", "graph_end"), edges
        if lattice.positions is not None:
            variables["graph_positions"] = ("graph_site", "graph_axis"), lattice.positions
    return variables


def lattice_from(arrays: Arrays) -> Lattice:
    shape = tuple(arrays["lattice_shape"].tolist())
    if "graph_edges" in arrays:
        return Graph(arrays["graph_edges"], shape[0], arrays.get("graph_positions"))
    return Lattice(shape, tuple(arrays["lattice_periodic"].tolist()))


def _space_variables(space: Space) -> Variables:
    # Variables, because a new attribute would take a name away from the user's notes.
    return {
        **lattice_variables(space.lattice),
        "conserving": ((), np.array(space.conserving)),
        "fermionic": ((), np.array(space.fermionic)),
    } | layout.site_lists("flip_sites", "flip", space.flips)


def space_from(attributes: Mapping[str, object], arrays: Arrays) -> Space:
    """All the configurations. The flips are read, since their order is that of ``hoppings``."""
    n_sites = np.asarray(attributes["n_sites"]).item()
    if attributes["model"] in _CHAINS:
        return Space.chain(n_sites, bool(attributes["periodic"]))
    if attributes["model"] == "qudits":
        modulus = int(arrays["conserved_modulus"])
        return space_of_qudits(lattice_from(arrays), _qudit_structure(arrays), modulus)
    return Space(
        n_sites,
        lattice=lattice_from(arrays),
        flips=tuple(layout.site_lists_from(arrays["flip_sites"])),
        conserving=bool(arrays["conserving"]),
        fermionic=bool(arrays["fermionic"]),
    )


def _term_variables(
    written: Structure, coefficients: Coefficients, batch: tuple[str, ...]
) -> Variables:
    """One table of all the rows, so that the number of variables does not grow with the terms."""
    letters, rows = [x for x, _ in written.terms], list(written.rows())
    values = [np.asarray(x) for x in coefficients]
    return {
        "term_letters": (("term",), np.array(letters)),
        "term_complex": (("term",), np.array([np.iscomplexobj(x) for x in values])),
        "term_index": (("term_row",), np.array([k for k, _, _ in rows], np.int32)),
        "term_coefficients": ((*batch, "term_row"), np.concatenate(values, -1)),
    } | layout.site_lists("term_sites", "term_row", [sites for _, _, sites in rows])


def _term_fields(arrays: Arrays, fermionic: bool) -> dict[str, Any]:
    sites, terms, coefficients = layout.site_lists_from(arrays["term_sites"]), [], []
    for k, letters in enumerate(arrays["term_letters"].tolist()):
        rows = np.flatnonzero(arrays["term_index"] == k)
        values = arrays["term_coefficients"][..., rows]
        terms.append((letters, tuple(sites[row] for row in rows)))
        coefficients.append(layout.on_device(values if arrays["term_complex"][k] else values.real))
    return {"structure": Structure(tuple(terms), fermionic), "coefficients": tuple(coefficients)}


def _qudit_variables(model: QuditModel, batch: tuple[str, ...]) -> Variables:
    """The terms, the matrices that all sites share, and those of each site under their numbers."""
    structure, matrix = model.structure, ("state_row", "state_column")
    shared, side = structure.letters.matrices, structure.letters.states
    variables = _term_variables(structure.written, model.coefficients, batch) | {
        "site_states": (("site",), np.array(structure.states, np.int32)),
        "conserved_modulus": ((), np.array(model.basis.modulus, np.int32)),
        "operator_letters": (("letter",), np.array([*shared, *structure.varying])),
        "operators": (("operator", *matrix), np.reshape(list(shared.values()), (-1, side, side))),
    }
    for k, matrices in enumerate(model.matrices):
        variables[f"site_operators_{k}"] = (*batch, "site", *matrix), matrices
    return variables


def _qudit_structure(arrays: Arrays) -> QuditStructure:
    letters, shared = arrays["operator_letters"].tolist(), arrays["operators"]
    return QuditStructure(
        _term_fields(arrays, fermionic=False)["structure"],
        Letters.of(dict(zip(letters, shared, strict=False)), shared.shape[-1]),
        "".join(letters[len(shared) :]),
        tuple(arrays["site_states"].tolist()),
    )


def _qudit_fields(arrays: Arrays) -> dict[str, object]:
    structure = _qudit_structure(arrays)
    names = (f"site_operators_{k}" for k in range(len(structure.varying)))
    matrices = tuple(layout.on_device(arrays[name]) for name in names)
    return _term_fields(arrays, fermionic=False) | {"structure": structure, "matrices": matrices}


def _drive_variables(drive: Drive, batch: tuple[str, ...]) -> Variables:
    """Each step as a model of its own, with its number before its names and its axes."""
    variables: Variables = {"step_durations": ((*batch, "step"), drive.durations)}
    names = []
    for k, model in enumerate(drive.models):
        own, attributes = model_record(model, batch)
        names.append(attributes["model"])
        for name, (dims, values) in own.items():
            axes = tuple(dim if dim in batch else f"step_{k}_{dim}" for dim in dims)
            variables[f"step_{k}_{name}"] = axes, values
    return variables | {"step_models": (("step",), np.array(names))}


def _drive_fields(attributes: Mapping[str, object], arrays: Arrays) -> dict[str, object]:
    models = []
    for k, name in enumerate(arrays["step_models"].tolist()):
        prefix = f"step_{k}_"
        own = {key.removeprefix(prefix): x for key, x in arrays.items() if key.startswith(prefix)}
        models.append(model_from({**attributes, "model": name}, own))
    return {"models": tuple(models), "durations": layout.on_device(arrays["step_durations"])}


def model_record(model: Model, batch: tuple[str, ...]) -> tuple[Variables, dict[str, object]]:
    if (name := layout.name_in(layout.MODELS, model)) is None:
        raise ValueError(
            f"result.model is a {type(model).__name__}, whose code a file cannot hold; flow a "
            "plain XXZChain, SpinModel, FermionModel or QuditModel with the same terms."
        )
    if isinstance(model, TermModel):
        variables = _term_variables(model.structure, model.coefficients, batch)
    elif isinstance(model, QuditModel):
        variables = _qudit_variables(model, batch)
    elif isinstance(model, Drive):
        variables = _drive_variables(model, batch)
    else:
        variables = layout.variables_of(model, batch, table=layout.MODEL_ARRAYS)
    if name not in _CHAINS:
        variables |= _space_variables(model.basis)
    return variables, {"model": name, "model_n_up": model.basis.n_up}


def model_from(attributes: Mapping[str, object], arrays: Arrays) -> Model:
    kind = layout.MODELS[str(attributes["model"])]
    basis = space_from(attributes, arrays).sector(attributes.get("model_n_up"))
    if issubclass(kind, Drive):
        return unchecked(kind, basis=basis, **_drive_fields(attributes, arrays))
    if issubclass(kind, QuditModel):
        return unchecked(kind, basis=basis, **_qudit_fields(arrays))
    if issubclass(kind, TermModel):
        return unchecked(kind, basis=basis, **_term_fields(arrays, basis.fermionic))
    return unchecked(kind, basis=basis, **layout.fields_of(kind, arrays, table=layout.MODEL_ARRAYS))
