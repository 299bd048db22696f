"""The random models by the names that the shell and sweeps know them by."""

import inspect
import re
from collections.abc import Callable, Mapping

from jaxflow.ensembles import named
from jaxflow.ensembles.disorder import random_chain
from jaxflow.ensembles.kicked import random_kicked_ising
from jaxflow.geometry.graph import Shape
from jaxflow.models.base import Model
from jaxflow.support.arguments import choice

ParameterValue = float | bool | str | list[bool] | None
"""What one parameter of a model may be in the shell or in a sweep."""

DEFAULT = "xxz"
MODELS: dict[str, Callable[..., Model]] = {
    DEFAULT: named.random_heisenberg_lattice,
    "ising": named.random_ising,
    "xyz": named.random_xyz,
    "second-neighbours": named.random_second_neighbours,
    "power-law": named.random_power_law,
    "fermions": named.random_fermions,
    "hubbard": named.random_hubbard,
    "kicked-ising": random_kicked_ising,
}
_OTHER_NAMES = {"heisenberg": DEFAULT, "heisenberg-lattice": DEFAULT}


def model_name(model: object) -> str:
    """The key in ``MODELS`` that ``model`` stands for."""
    spelt = model.replace("_", "-") if isinstance(model, str) else model
    return choice("model", spelt, {name: name for name in MODELS} | _OTHER_NAMES)


def parameters_of(name: str) -> dict[str, ParameterValue]:
    """The keywords of a model after ``realizations``, with their defaults."""
    listed = list(inspect.signature(MODELS[name]).parameters.values())
    return {parameter.name: parameter.default for parameter in listed[4:]}


def usual_disorder(name: str, otherwise: float) -> float:
    """The model's own default, if it has one."""
    default = inspect.signature(MODELS[name]).parameters["disorder"].default
    return otherwise if default is inspect.Parameter.empty else default


def kind_of(name: str) -> type[Model]:
    """The class of the models that this name draws."""
    return inspect.signature(MODELS[name]).return_annotation


def parse_size(text: str) -> int | tuple[int, ...] | None:
    """12 for ``12``, (4, 4) for ``4x4``, and None for what is neither."""
    if not re.fullmatch(r"[0-9]{1,18}(x[0-9]{1,18})*", text := text.strip().lower()):
        return None
    sides = tuple(map(int, text.split("x")))
    return sides if len(sides) > 1 else sides[0]


def draw_named(
    name: str,
    seed: int,
    size: Shape,
    disorder: float,
    realizations: int | range,
    parameters: Mapping[str, ParameterValue],
) -> Model:
    """The default model on a chain is an ``XXZChain``, which has its own faster flows."""
    if name == "hubbard" and isinstance(size, tuple):
        raise ValueError(
            f"sites is {'x'.join(map(str, size))}, but the model 'hubbard' is a chain; give its "
            "length L, and it has L x 2 modes."
        )
    is_xxz_chain = name == DEFAULT and isinstance(size, int)
    draw: Callable[..., Model] = random_chain if is_xxz_chain else MODELS[name]
    return draw(seed, size, disorder, realizations, **parameters)
