"""The progress bar, and the plain lines that stand for it in a log file."""

import math
import sys

from tqdm import tqdm

SECONDS_BETWEEN_LINES = 60.0
_BAR = "{percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}"
_LINE = "{percentage:.0f}% done in {elapsed}, {remaining} left{postfix}"


class _Lines:
    """A file on which each update of a bar gets a line of its own."""

    def __init__(self) -> None:
        self._last = ""

    def write(self, text: str) -> None:
        line = text.strip()
        if line and line != self._last:
            print(line, file=sys.stderr, flush=True)
            self._last = line


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, where a bar can redraw itself."""
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")


def progress_bar(total: int, shown: bool, initial: int = 0, lasting: bool = False) -> tqdm:
    """A bar with the time left. Unless it is ``lasting``, short work leaves no trace of it."""
    if not shown or _is_watched():
        return tqdm(total=total, initial=initial, disable=not shown, leave=lasting, bar_format=_BAR)
    return tqdm(
        total=total,
        initial=initial,
        leave=lasting,
        bar_format=_LINE,
        file=_Lines(),
        delay=0 if lasting else SECONDS_BETWEEN_LINES,
        mininterval=SECONDS_BETWEEN_LINES,
        maxinterval=math.inf,
        miniters=1,
    )
