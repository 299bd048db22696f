"""What the names of a chain's columns mean."""

import re
from collections.abc import Sequence

_MEANINGS = {"h": "h", "j": "J", "jzz": "Jzz", "-": "-", "": "-", "unnamed:0": "-"}
_MEANINGS |= dict.fromkeys(["site", "i", "n", "index"], "site")
_MEANINGS |= dict.fromkeys(["realization", "realisation"], "realization")
_MEANINGS |= {"hi": "h", "field": "h", "ji": "J", "jzzi": "Jzz"}
_NUMBERED = re.compile(r"([a-z]*?)[\s_.]*[(\[{]?(\d{1,9})[)\]}]?")
_AUTOMATIC = ("", "v", "x", "var", "col", "column")
"""The stems of the names that pandas, R, Julia, MATLAB and spreadsheets make up."""


def meaning(name: str) -> str | None:
    """The meaning of a column's name, whatever its case and its unit in brackets."""
    if numbered(name):
        return "-" if name.strip().lower() == "unnamed: 0" else None
    return _MEANINGS.get(re.sub(r"[(\[].*|[\s_]", "", name).lower())


def numbered(name: str) -> tuple[str, int] | None:
    """The stem and the number of a name such as ``h_3``, ``h[3]`` or ``V4``."""
    found = _NUMBERED.fullmatch(name.strip().lower())
    return (found[1], int(found[2])) if found else None


def numbered_meaning(name: str) -> str | None:
    """What the stem of a numbered name says that its column holds."""
    stem = (numbered(name) or ("",))[0]
    if stem in ("sample", "seed", "chain", "run"):
        return "realization"
    return {"site": "h", "-": None}.get(found := _MEANINGS.get(stem, "-"), found)


def are_automatic(names: Sequence[str]) -> bool:
    """Whether the names only count the columns: 0, 1, 2 or V1, V2, V3 or A, B, C."""
    if len(names) > 1 and list(names) == [chr(ord("A") + k) for k in range(len(names))]:
        return True
    parts = [numbered(name) for name in names]
    if not parts or parts[0] is None:
        return list(names) == ["x"]
    stem, start = parts[0]
    return (
        stem in _AUTOMATIC and start < 2 and parts == [(stem, start + k) for k in range(len(parts))]
    )


def option(name: str, value: str | bool) -> str:
    """An option as the shell and Python spell it."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{'' if value else 'no-'}{flag} ({name}={value})"
    return f'--{flag} {value} ({name}="{value}")'
