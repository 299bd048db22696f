"""Terms as other programs print them: OpenFermion's operators, and lists of Pauli strings."""

import re
from typing import NamedTuple

from jaxflow.readers.column_names import option

_BRACKETED = re.compile(r"\s*([^\[\]]+?)\s*\[([XYZ\d^ ]*)\]\s*(\+|$)")
_LABEL = re.compile(r"""['"]?(?<![A-Za-z])([IXYZ]{2,})(?![A-Za-z])['"]?""")
_LISTED_PAIR = re.compile(r"""\((['"][IXYZ]+['"],[^']*?)\)(?=[\],]|$)""")
_PADDING = ' \t,;|"'


class Printed(NamedTuple):
    """One term that another program printed, translated into jaxflow's words."""

    cells: list[str]
    """The letters, the sites and the coefficient, as in jaxflow's own lines."""
    kind: str | None
    """The word of the heading that the term implies; a constant implies none."""
    n_sites: int = 0
    """The length of a Pauli string."""


def _in_brackets(coefficient: str, listed: str) -> Printed:
    """OpenFermion's term with the factors ``listed``, such as ``X0 Z1`` or ``0^ 1``."""
    factors = listed.split()
    sites = [factor.strip("XYZ^") for factor in factors]
    if not factors:
        return Printed(["constant", coefficient], None)
    if all(re.fullmatch(r"[XYZ]\d+", factor) for factor in factors):
        return Printed(["".join(x[0] for x in factors), *sites, coefficient], "spins")
    if all(re.fullmatch(r"\d+\^?", factor) for factor in factors):
        letters = "".join("+" if factor.endswith("^") else "-" for factor in factors)
        return Printed([letters, *sites, coefficient], "fermions")
    raise ValueError(f"[{listed}] is neither like [X0 Z1] nor like [0^ 1]; correct it.")


def _pauli_string(text: str, zero_at: str | None) -> Printed | None:
    """The term in a text such as ``ZZI 0.25``, or None if it is no Pauli string with a number."""
    before, *found = _LABEL.split(text)
    if len(found) != 2:
        return None
    label, sides = found[0], [side.strip(_PADDING + "*:") for side in (before, found[1])]
    coefficient = re.sub(r"^([-+]) +", r"\1", "".join(sides))
    if all(sides) or not coefficient or re.search(r"[\s;|]|,.*[,.]|\..*,", coefficient):
        return None  # such as the term "ZZ 0 1 0.25"
    if zero_at is None:
        raise ValueError(
            f"which end of {label!r:.40} is site 0? Pass {option('zero_at', 'left')}, as for "
            f"NetKet and Stim, or {option('zero_at', 'right')}, as for Qiskit."
        )
    ordered = label if zero_at == "left" else label[::-1]
    sites = [str(site) for site, letter in enumerate(ordered) if letter != "I"]
    letters = ordered.replace("I", "") or "constant"
    return Printed([letters, *sites, coefficient], "spins", len(label))


def printed_terms(line: str, zero_at: str | None) -> list[Printed]:
    """The terms in a line of OpenFermion's or of Pauli strings, and none for any other line."""
    text = line.strip(_PADDING)
    if (found := _BRACKETED.findall(text)) and not _BRACKETED.sub("", text):
        return [_in_brackets(coefficient, listed) for coefficient, listed, _ in found]
    strings = [_pauli_string(each, zero_at) for each in _LISTED_PAIR.findall(text) or [text]]
    return [each for each in strings if each] if all(strings) else []
