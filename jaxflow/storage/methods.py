"""Solvers and settings as plain attributes."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

import diffrax
import equinox as eqx
import numpy as np

from jaxflow.solver.settings import SOLVERS, Settings
from jaxflow.storage.generator_records import CUSTOM

_TUNED = {"capped": float, "scheduled": int}
"""The solvers that take one parameter, which is written after a colon, and its type."""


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
    return solver if isinstance(solver, str) else CUSTOM + repr(solver)


def settings_record(settings: Settings) -> dict[str, Any]:
    return vars(settings) | {"solver": _solver_name(settings.solver)}


def settings_from(attributes: Mapping[str, Any]) -> Settings:
    values = {field.name: attributes.get(field.name) for field in dataclasses.fields(Settings)}
    plain: Any = {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}
    return Settings(**plain | {"solver": _solver_from(plain["solver"])})
