"""Descriptions of arguments that several public functions share, and that are written once."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

F = TypeVar("F", bound=Callable)
_ARGUMENTS = re.compile(r"(?<=Args:\n).*?\n(?=\n)", re.DOTALL)


def _described_in(function: Callable) -> dict[str, str]:
    section = _ARGUMENTS.findall(inspect.getdoc(function) or "")
    entries = re.finditer(r"    \**(\w+):.*\n(?:        .*\n)*", "".join(section))
    return {entry[1]: entry[0] for entry in entries}


def arguments_as_in(other: Callable) -> Callable[[F], F]:
    """Fill the section ``Args`` up from that of ``other``, so that ``help`` shows it whole."""

    def filled_up(function: F) -> F:
        if text := inspect.getdoc(function):  # python -OO drops the docstrings
            known = _described_in(other) | _described_in(function)
            section = "".join(known[name] for name in inspect.signature(function).parameters)
            function.__doc__ = _ARGUMENTS.sub(lambda _: section, text)
        return function

    return filled_up
