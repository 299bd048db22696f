"""What a sweep draws: its sizes, and a named model's parameters or the user's own function."""

import collections
import math
import re
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxflow.ensembles import registry
from jaxflow.ensembles.registry import ParameterValue
from jaxflow.geometry.graph import Shape, graph_of, is_graph
from jaxflow.models.base import Model
from jaxflow.models.stacking import stacked
from jaxflow.support.arguments import finite_array, integer

Draw = Callable[[PRNGKeyArray, Shape, float], Model]
Label = int | str
"""A size as the folder and the dataset name it: N, such as "4x4", or the ``label`` of a graph."""

FUNCTION = "function"
"""What a manifest calls a model whose code it does not hold."""


def label_of(size: object) -> Label:
    """From a number, a shape, the text of either, or a graph."""
    if is_graph(size):
        return graph_of(size).label
    given = registry.parse_size(size) if isinstance(size, str) else size
    if given is None:
        raise ValueError(f"each of sites must be a number or a shape such as '4x4', got {size!r}.")
    listed = np.ravel(np.array(given, object)).tolist()
    if len(listed) < 2:
        return integer("each of sites", listed[0] if listed else size, 2)
    return "x".join(str(integer("each side in sites", side, 1)) for side in listed)


def size_of(label: Label) -> int | tuple[int, ...]:
    """The length or the sides that a label names. For a graph it is the number of sites."""
    if graph := re.match(r"graph(\d+)-", str(label)):
        return int(graph[1])
    return tuple(map(int, label.split("x"))) if isinstance(label, str) else label


def by_size(label: Label) -> tuple[int, tuple[int, ...], str]:
    """The key that sorts labels from the fewest sites to the most."""
    sides = np.ravel(size_of(label))
    return int(sides.prod()), tuple(sides.tolist()), str(label)


def _plain(name: str, value: object, default: ParameterValue) -> ParameterValue:
    """As JSON holds it. What is not a number is left to the model to check."""
    if not isinstance(default, float):
        return np.asarray(value).tolist()
    if finite_array(name, value).ndim:
        raise ValueError(f"{name} must be one number in a sweep; run one sweep for each.")
    return float(value)  # type: ignore[arg-type]


def model_parameters(
    model: object, given: dict[str, object], others: tuple[str, ...]
) -> dict[str, ParameterValue]:
    """The model's name and parameters, defaults filled in. ``others`` are the flow's options."""
    name = FUNCTION if callable(model) else registry.model_name(model)
    defaults = {} if name == FUNCTION else registry.parameters_of(name)
    if unknown := sorted(set(given) - {*defaults, *others}):
        whose = "your own function" if name == FUNCTION else f"the model {name!r}"
        known = ", ".join([*defaults, *others])
        raise ValueError(f"{unknown[0]} is no option of a sweep of {whose}; use {known}.")
    settings = {key: _plain(key, given.get(key, x), x) for key, x in defaults.items()}
    # The first sweeps knew one model and did not name it.
    return settings if name == registry.DEFAULT else {"model": name} | settings


def _check_size(model: Model, size: Shape) -> None:
    """A model may add axes to the size, as a ladder does, and fermions may have two spins."""
    sides, shape = np.ravel(size_of(label_of(size))).tolist(), model.basis.lattice.shape
    with_more_axes = collections.Counter(sides) <= collections.Counter(shape)
    counts = math.prod(sides), math.prod(sides) * (1 + model.basis.fermionic)
    if not with_more_axes and model.n_sites not in counts:
        raise ValueError(
            f"model returned {model.n_sites} sites when asked for {label_of(size)}; build it from "
            "its second argument, the size."
        )


def draw_own(function: Draw, seed: int, size: Shape, disorder: float, indices: range) -> Model:
    """Realization k is ``function(fold_in(key(seed), k), size, disorder)``."""
    words = np.array(divmod(seed, 2**32), np.uint32)  # the same key with and without float64
    key = jax.random.wrap_key_data(jax.device_put(words), impl="threefry2x32")
    # One at a time and not traced, so that the function may use NumPy.
    models = [function(jax.random.fold_in(key, np.uint32(k)), size, disorder) for k in indices]
    for model in models:
        if not (isinstance(model, Model) and model.can_be_cut and not model.basis.qudits):
            raise ValueError(
                f"model returned a {type(model).__name__}; make it return an XXZChain, "
                "a SpinModel, a FermionModel or a Drive."
            )
        if model.batch_shape:
            raise ValueError(
                f"model returned a batch of shape {model.batch_shape}; make it return one "
                "realization for each key."
            )
        _check_size(model, size)
    return stacked(models)
