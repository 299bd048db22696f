"""Rewrites the words of a command line where argparse would not read them as they are meant."""

import re
from collections.abc import Sequence

_DASHED_VALUE = re.compile(r"-(?:\.?\d|,|(?:inf|infinity|nan)(?:,|$))", re.I)
_DASHED_LETTERS = re.compile(r"-[-+xyzn]", re.I)
_SHARED = {
    "--fl": "--flux",
    "--g": "--generator",
    "--h": "--help",
    "--m": "--max-steps",
    "--se": "--seed",
}
_ABBREVIATIONS = {
    "run": _SHARED
    | {
        "--b": "--bond-disorder",
        "--f": "--fields",
        "--he": "--help",
        "--no": "--no-cache",
        "--no-": "--no-cache",
        "--re": "--realizations",
        "--t": "--tilt",
        "--ti": "--tilt",
    },
    "sweep": _SHARED | {"--f": "--flux", "--st": "--store"},
}
"""Prefixes that a release took for one flag. They keep that meaning, though other flags fit too."""


def _with_operator_joined(words: Sequence[str]) -> list[str]:
    """Makes ``--operator -+`` one word. A space before the letters keeps ``--`` from vanishing."""
    joined: list[str] = []
    for word in words:
        for part in word.split("=", 1) if word.startswith("--op") else [word]:
            is_value = joined and len(joined[-1]) > 3 and "--operator".startswith(joined[-1])
            if is_value and _DASHED_LETTERS.fullmatch(part):
                joined[-1] += f"= {part}"
            else:
                joined.append(part)
    return joined


def for_argparse(words: Sequence[str]) -> list[str]:
    """Spells out those abbreviations, and writes ``--tilt -1e-3`` as ``--tilt=-1e-3``.

    argparse takes most values with a dash for flags. Words after ``--`` stay as they are.
    """
    abbreviations = _ABBREVIATIONS.get(words[0], {}) if words else {}
    words = _with_operator_joined(words)
    end = words.index("--") if "--" in words else len(words)
    written: list[str] = []
    for word in words[:end]:
        if written and re.fullmatch(r"--[\w-]+", written[-1]) and _DASHED_VALUE.match(word):
            written[-1] += f"={word}"
        else:
            flag, equals, value = word.partition("=")
            written.append(abbreviations.get(flag, flag) + equals + value)
    return [*written, *words[end:]]
