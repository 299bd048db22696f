"""``--model`` and the flags of its parameters."""

import argparse
import re

from jaxflow.ensembles import registry
from jaxflow.ensembles.draws import FIELDS
from jaxflow.ensembles.registry import ParameterValue
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.heavy_hex import heavy_hex
from jaxflow.readers.edge_files import read_graph

GRAPHS = "a file of bonds or an adjacency matrix, or heavy-hex:ROWSxCOLUMNS"
_NUMBERS = {
    "anisotropy": "of Sz Sz: 1 Heisenberg, 0 XX",
    "tilt": "slope added to w_i along the first axis",
    "bond_disorder": "each bond is scaled by a number in [1 - X, 1 + X]",
    "wave_number": "k in the quasiperiodic potential cos(2 pi k i + phase)",
    "transverse": "the field along X",
    "kick": "g in exp(-i g X), where pi / 2 flips every spin",
    "interaction": "of Z Z, or of n n",
    "xy_anisotropy": "g in (1 + g) Sx Sx + (1 - g) Sy Sy",
    "second": "the strength of second neighbours",
    "exponent": "of the power law",
    "hopping": "t",
    "flux": "through each plaquette or through a ring, in radians",
}
_SWITCHES = {
    "periodic": "close every axis of 3 sites or more into a ring",
    "spin_blind": "both spins see the same potential, which can stall Wegner",
}
_DESTINATIONS = {"fields": "potential"} | {name: name for name in _NUMBERS | _SWITCHES}


def _flag(parameter: str) -> str:
    return "--" + _DESTINATIONS[parameter].replace("_", "-")


def _defaults(parameter: str) -> str:
    """The defaults of a parameter as text, such as "default: 0.5 for fermions; 1 for hubbard"."""
    models: dict[float, list[str]] = {}
    for name in registry.MODELS:
        if isinstance(value := registry.parameters_of(name).get(parameter), float):
            models.setdefault(value, []).append(name)
    if not models:
        return "default: (sqrt(5) - 1) / 2"
    every = sum(map(len, models.values())) == len(registry.MODELS)
    usual = max(models, key=lambda value: len(models[value])) if every else None
    words = [f"{x:g}" + ("" if x == usual else f" for {', '.join(models[x])}") for x in models]
    return f"default: {'; '.join(words)}"


def size(text: str) -> int | tuple[int, ...]:
    """The argparse type of ``--sites``. A number is left to the model to check."""
    try:
        return registry.parse_size(text) or int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number or a shape such as 4x4"
        ) from None


def graph(text: str) -> Graph:
    """The graph that ``--graph`` names: a file of edges, or such as ``heavy-hex:6x3``."""
    if not re.match(r"heavy[-_]hex(:|$)", text):
        return read_graph(text)
    sides = registry.parse_size(text.partition(":")[2])
    if not isinstance(sides, tuple) or len(sides) != 2:
        raise ValueError(f"--graph is {text!r}; give its rows and columns, as in heavy-hex:6x3.")
    return heavy_hex(*sides)


def add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "model",
        "By default H = sum b_ij (SxSx + SySy + anisotropy SzSz) + w_i Sz, with S = Pauli / 2",
    ).add_argument
    add(
        "--model",
        metavar="NAME",
        help=f"{', '.join(registry.MODELS)} (default: {registry.DEFAULT})",
    )
    add("--seed", type=int, default=0, help="of the disorder (default: 0)")
    add("--potential", choices=FIELDS, help="of w_i (default: uniform)")
    for name, meaning in _NUMBERS.items():
        add(_flag(name), type=float, metavar="X", help=f"{meaning} ({_defaults(name)})")
    for name, meaning in _SWITCHES.items():
        add(_flag(name), action="store_true", default=None, help=meaning)


def _given(options: argparse.Namespace) -> dict[str, ParameterValue]:
    values = {name: vars(options)[place] for name, place in _DESTINATIONS.items()}
    return {name: value for name, value in values.items() if value is not None}


def given_flags(options: argparse.Namespace) -> list[str]:
    return list(map(_flag, _given(options)))


def chosen_model(options: argparse.Namespace) -> tuple[str, dict[str, ParameterValue]]:
    """The model's name, and all its keywords."""
    name = registry.model_name(registry.DEFAULT if options.model is None else options.model)
    defaults, given = registry.parameters_of(name), _given(options)
    if lacking := [parameter for parameter in given if parameter not in defaults]:
        others = [x for x in registry.MODELS if lacking[0] in registry.parameters_of(x)]
        raise ValueError(
            f"--model {name} has no {_flag(lacking[0])}, which belongs to {', '.join(others)}. "
            f"It takes {', '.join(map(_flag, defaults))}."
        )
    return name, defaults | given
