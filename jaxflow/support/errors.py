"""The errors and warnings that jaxflow raises beyond a plain ``ValueError``."""

import inspect
import os
import warnings

import equinox

_PACKAGES = os.path.dirname(__file__), equinox.__file__
_INSIDE = tuple(os.path.dirname(path) + os.sep for path in _PACKAGES)
_already_said: dict[str, object] = {}


class TooLargeError(ValueError):
    """The request cannot fit in memory. Raised before anything is built."""


class ConvergenceWarning(UserWarning):
    """Some realizations did not converge."""


class ApproximationWarning(UserWarning):
    """The method is used where its numbers are known to mislead."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside jaxflow."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_once(message: str, category: type[Warning]) -> None:
    """Warn once in a program, and once more in each ``warnings.catch_warnings`` block."""
    # Python's own "once" is forgotten whenever any library touches the filters.
    if _already_said.get(message) is not warnings.filters:
        warn(message, category)
        _already_said[message] = warnings.filters
