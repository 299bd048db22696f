"""Schemes as text, for the shell and for files: ``span:4``, ``windows:6,closed``."""

import dataclasses
from typing import Any

import numpy as np

from jaxflow.schemes.base import Scheme
from jaxflow.schemes.closed import Closed
from jaxflow.schemes.clusters import Clusters
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.span import Span
from jaxflow.schemes.truncated import Truncated
from jaxflow.schemes.windows import Windows

_KINDS = Closed, Span, Exact, Truncated, Windows, Clusters
SCHEMES = {kind.__name__.lower(): kind for kind in _KINDS}
AUTO = "auto"
"""The word that names no scheme, but leaves the choice to ``scheme_for``."""
SPELLINGS = (
    "auto, closed, exact, span:K, truncated:ORDER,REACH, windows:WIDTH[xHEIGHT][,INNER] or "
    "clusters:SIZE"
)


def _value(word: str) -> int | tuple[int, ...] | Scheme:
    sides = word.strip().split("x")
    if not all(side.isdigit() for side in sides):
        return as_scheme(word)
    return tuple(map(int, sides)) if len(sides) > 1 else int(word)


def is_auto(scheme: object) -> bool:
    return isinstance(scheme, str) and scheme.strip().lower() == AUTO


def as_scheme(scheme: Scheme | str) -> Scheme:
    """The scheme that an object or its text stands for."""
    if isinstance(scheme, Scheme):
        return scheme
    name, _, rest = scheme.lower().partition(":") if isinstance(scheme, str) else ("", "", "")
    try:
        kind: Any = SCHEMES[name.strip()]
        words = rest.split(",", len(dataclasses.fields(kind)) - 1) if rest else []
        return kind(*map(_value, words))
    except (KeyError, TypeError):
        raise ValueError(
            f"scheme must be an object such as jaxflow.Span(4), or {SPELLINGS}; got {scheme!r}."
        ) from None
    except ValueError as error:
        if str(error).startswith("scheme "):  # that of an inner scheme
            raise
        raise ValueError(f"scheme is {scheme!r}, where {error}") from None


def name_of(scheme: Scheme) -> str:
    """The text that ``as_scheme`` turns back into ``scheme``."""
    values = [getattr(scheme, field.name) for field in dataclasses.fields(scheme)]
    words = [
        name_of(x) if isinstance(x, Scheme) else "x".join(map(str, np.ravel(x))) for x in values
    ]
    return type(scheme).__name__.lower() + (":" + ",".join(words) if words else "")
