"""The errors and warnings that jaxflow raises beyond a plain ``ValueError``.

``warnings.catch_warnings`` is not safe among threads, so the library never uses it.
"""

import contextlib
import contextvars
import inspect
import os
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import equinox

_PACKAGES = os.path.dirname(__file__), equinox.__file__
_INSIDE = tuple(os.path.dirname(path) + os.sep for path in _PACKAGES)
_already_said: dict[str, object] = {}


class TooLargeError(ValueError):
    """The request cannot fit in memory. It is raised before anything is built, with a remedy.

    Examples:
        >>> try:
        ...     jf.exact_spectrum(jf.XXZChain(np.ones(40), J=1.0, Jzz=1.0))
        ... except jf.TooLargeError as error:
        ...     print("needs about" in str(error))
        True
    """


class ConvergenceWarning(UserWarning):
    """Some realizations did not converge, or were left out of an average.

    The message counts them. ``result.converged`` says which they are, and ``result.status`` why.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=jf.ConvergenceWarning):
        ...     jf.disorder_average([1.0, 2.0, np.nan], True)
        Traceback (most recent call last):
        jaxflow.support.errors.ConvergenceWarning: Up to 1 of 3 realizations were left out ...
    """


class ApproximationWarning(UserWarning):
    """An approximation is used where its numbers are known to mislead.

    An example is a coupling at a longer distance than the scheme resolves. The message says what
    is wrong, and what to use instead.

    Examples:
        >>> import warnings
        >>> result = jf.flow(jf.random_heisenberg(0, 4, 8.0))
        >>> with warnings.catch_warnings(action="error", category=jf.ApproximationWarning):
        ...     result.coupling((0, 3))
        Traceback (most recent call last):
        jaxflow.support.errors.ApproximationWarning: Closed() resolves l-bit couplings up to ...
    """


class ResonanceWarning(ApproximationWarning):
    """The flips of a model exceed its fields, so that the levels of a sparse scheme are poor."""


class ToleranceWarning(ApproximationWarning):
    """Windows that grow have not reached their tolerance."""


class _Silence(NamedTuple):
    categories: tuple[type[Warning], ...]
    messages: list[str]


_silences = contextvars.ContextVar[tuple[_Silence, ...]]("silences", default=())


@contextlib.contextmanager
def silenced(*categories: type[Warning]) -> Iterator[list[str]]:
    """Hold back jaxflow's own warnings of these kinds, and collect their messages in a list."""
    silence = _Silence(categories, [])
    token = _silences.set((silence, *_silences.get()))
    try:
        yield silence.messages
    finally:
        _silences.reset(token)


@contextlib.contextmanager
def ignoring(message: str) -> Iterator[None]:
    """Hide another library's warning by one filter, and take out that very filter afterwards."""
    entry = "ignore", re.compile(message), Warning, None, 0
    filters: list = warnings.filters  # type: ignore[assignment]
    filters.insert(0, entry)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # the user has reset the filters
            filters.remove(entry)


def _held_back(message: str, category: type[Warning]) -> bool:
    for silence in _silences.get():
        if issubclass(category, silence.categories):
            silence.messages.append(message)
            return True
    return False


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside jaxflow."""
    if _held_back(message, category):
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_once(message: str, category: type[Warning]) -> None:
    """Warn once in a program, and once more in each ``warnings.catch_warnings`` block."""
    # Python's own "once" is forgotten whenever any library touches the filters.
    if not _held_back(message, category) and _already_said.get(message) is not warnings.filters:
        warn(message, category)
        _already_said[message] = warnings.filters
