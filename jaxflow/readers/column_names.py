"""What the names of the columns mean, in a chain's table and in a table of terms."""

import re
from collections.abc import Sequence

_MEANINGS = {"h": "h", "j": "J", "jzz": "Jzz", "-": "-", "": "-", "unnamed:0": "-"}
_MEANINGS |= dict.fromkeys(["site", "i", "n", "index"], "site")
_MEANINGS |= dict.fromkeys(["realization", "realisation"], "realization")
_MEANINGS |= {"hi": "h", "field": "h", "ji": "J", "jzzi": "Jzz"}
_TERM_MEANINGS = {
    "letters": r"(?:letter|term|operator|op|pauli|string|paulistring)s?",
    "site": r"(?:site|qubit|mode|orbital)s?[\di-l]?|[i-npqrs]\d?",
    "coefficient": r".*(?:coef|value|strength|weight|amplitude).*",
}
_NUMBERED = re.compile(r"([a-z]*?)[\s_.]*[(\[{]?(\d{1,9})[)\]}]?")
_AUTOMATIC = ("", "v", "x", "var", "col", "column")
"""The stems of the names that pandas, R, Julia, MATLAB and spreadsheets make up."""


def _bare(name: str) -> str:
    """A name in lower case, without its spaces, its underscores and its unit in brackets."""
    return re.sub(r"[(\[].*|[\s_]", "", name).lower()


def meaning(name: str) -> str | None:
    """What a name in a chain's header stands for: h, J, Jzz, site, realization, or - for a label.

    Letter case and a unit in brackets do not matter. An unknown or numbered name gives None.
    """
    if numbered(name):
        return "-" if name.strip().lower() == "unnamed: 0" else None
    return _MEANINGS.get(_bare(name))


def numbered(name: str) -> tuple[str, int] | None:
    """The stem and the number of a name such as ``h_3``, ``h[3]`` or ``V4``."""
    found = _NUMBERED.fullmatch(name.strip().lower())
    return (found[1], int(found[2])) if found else None


def numbered_meaning(name: str) -> str | None:
    """What a numbered name such as ``h_3`` or ``sample2`` stands for, and None for other names."""
    stem = (numbered(name) or ("",))[0]
    if stem in ("sample", "seed", "chain", "run"):
        return "realization"
    found = _MEANINGS.get(stem, "-")
    return {"site": "h", "-": None}.get(found, found)


def is_known(name: str) -> bool:
    """Whether a name means something in a chain's table, alone or with a number."""
    return bool(meaning(name) or numbered_meaning(name))


def term_meaning(name: str) -> str | None:
    """Whether a column in a table of terms holds the letters, a site or the coefficient."""
    words = _TERM_MEANINGS.items()
    return next((role for role, pattern in words if re.fullmatch(pattern, _bare(name))), None)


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
    """An option for a message, spelled for the shell and for Python: --header (header=True)."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{'' if value else 'no-'}{flag} ({name}={value})"
    return f'--{flag} {value} ({name}="{value}")'
