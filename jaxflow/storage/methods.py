"""Generators, solvers and settings as plain attributes."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

import diffrax
import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxflow.generators import GENERATORS, Generator, as_generator, is_built_in, name_of
from jaxflow.solver.settings import SOLVERS, Settings
from jaxflow.storage.files import Arrays, Variables
from jaxflow.storage.layout import on_device

_CUSTOM = "custom: "
_BATCH = ":batch"
"""It follows the name of a generator whose parameters are arrays."""
_TUNED = {"capped": float, "scheduled": int}
"""The solvers that take one parameter, which is written after a colon, and its type."""


class SavedGenerator(Generator):
    """What a file keeps of the user's own generator: its description and its arrays, no code."""

    description: str = eqx.field(static=True)
    parameters: list[Any]

    def __call__(self, d: Array, weight: Array) -> Array:
        raise ValueError(
            "This result was flowed with a generator of your own, whose code is not in the file; "
            "pass it again, as jaxflow.load(path, generator=...)."
        )


def generator_record(generator: Generator, batch: tuple[str, ...] = ()) -> tuple[str, Variables]:
    """The text and the arrays of ``generator``. ``batch`` names the axes of the realizations."""
    if (name := name_of(generator)) is not None:
        return name, {}
    if is_built_in(generator):
        dims = batch[: len(generator.batch_shape)]
        each = {f"generator_{k}": (dims, x) for k, x in enumerate(jax.tree.leaves(generator))}
        return type(generator).__name__.lower() + _BATCH, each
    known = isinstance(generator, SavedGenerator)
    description = generator.description if known else eqx.tree_pformat(generator)  # type: ignore[attr-defined]
    arrays = jax.tree.leaves(eqx.filter(generator, eqx.is_array))
    return _CUSTOM + description, {
        f"generator_{k}": (tuple(f"generator_{k}_axis_{a}" for a in range(array.ndim)), array)
        for k, array in enumerate(arrays)
    }


def generator_from(text: str, arrays: Arrays) -> Generator:
    count = sum(name.startswith("generator_") for name in arrays)
    parameters = [on_device(arrays[f"generator_{k}"]) for k in range(count)]
    if text.startswith(_CUSTOM):
        return SavedGenerator(text.removeprefix(_CUSTOM), parameters)
    if text.endswith(_BATCH):
        return GENERATORS[text.removesuffix(_BATCH)](*parameters)
    return as_generator(text)


def _solver_from(text: str) -> Any:
    """The solver, or else the text itself, which a flow refuses by name."""
    if text in SOLVERS:
        return SOLVERS[text]()
    name, _, parameter = text.partition(":")
    if name in _TUNED:
        try:
            value = _TUNED[name](parameter)
        except ValueError:
            raise ValueError(
                f"solver is {text!r}; write its parameter as in 'scheduled:4' or 'capped:0.05'."
            ) from None
        return SOLVERS[name](value)  # type: ignore[call-arg]
    kind = getattr(diffrax, text.removeprefix("diffrax."), None)
    if isinstance(kind, type) and issubclass(kind, diffrax.AbstractSolver):
        with contextlib.suppress(TypeError):
            return kind()
    return text


def built_in_solver(given: object) -> diffrax.AbstractSolver | None:
    """The solver of jaxflow that ``given`` is or names, such as "scheduled:4", or else None."""
    solver: Any = _solver_from(given) if isinstance(given, str) else given
    return solver if type(solver) in SOLVERS.values() else None


def _solver_name(solver: Any) -> str:
    for name in (*SOLVERS, f"diffrax.{type(solver).__name__}"):
        if eqx.tree_equal(_solver_from(name), solver):
            return name
    for name in _TUNED:
        if type(solver) is SOLVERS[name]:
            return f"{name}:{dataclasses.astuple(solver)[0]!r}"  # type: ignore[call-overload]
    return solver if isinstance(solver, str) else _CUSTOM + repr(solver)


def settings_record(settings: Settings) -> dict[str, Any]:
    return vars(settings) | {"solver": _solver_name(settings.solver)}


def settings_from(attributes: Mapping[str, Any]) -> Settings:
    values = {field.name: attributes.get(field.name) for field in dataclasses.fields(Settings)}
    plain: Any = {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}
    return Settings(**plain | {"solver": _solver_from(plain["solver"])})
