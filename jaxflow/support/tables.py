"""Short tables of text."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import ArrayLike, Num

_MOST_ROWS = 24


def columns(header: Sequence[str], rows: Sequence[Sequence[str]], most: int = _MOST_ROWS) -> str:
    """Right-aligned columns. The middle of a table with more than ``most`` rows is left out."""
    if len(rows) > most:
        rows = [*rows[: _MOST_ROWS // 2], ["..."] * len(header), *rows[-_MOST_ROWS // 2 + 1 :]]
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in (header, *rows))


def fields(values: Mapping[str, str]) -> str:
    """A name and its value on each line."""
    return "\n".join(f"{name:12s} {value}" for name, value in values.items())


def with_error(mean: complex, error: float) -> str:
    return f"{mean:.4g}" if np.isnan(error) else f"{mean:.4g} +- {error:.2g}"


def error_cell(error: float, form: str) -> str:
    """A dash where there is no error, as for a single sample."""
    return "-" if np.isnan(error) else format(error, form)


def span(name: str, values: Num[ArrayLike, "..."]) -> str:
    """The range of ``values``, or of their sizes if they are complex."""
    if np.iscomplexobj(values):
        name, values = f"|{name}|", np.abs(values)
    low, high = np.min(values), np.max(values)
    return f"{name} = {low:.4g}" if low == high else f"{name} from {low:.4g} to {high:.4g}"
