"""The units in which frequencies are given. None is ever guessed."""

import math
import re

from jaxflow.readers.numerals import parse_number

IN_GHZ = {
    "GHz": 1.0,
    "MHz": 1e-3,
    "kHz": 1e-6,
    "Hz": 1e-9,
    "rad/ns": 1 / (2 * math.pi),
    "rad/us": 1e-3 / (2 * math.pi),
    "rad/s": 1e-9 / (2 * math.pi),
}
"""The frequency f = omega / 2 pi that each unit stands for."""
_BY_LOWER_CASE = {name.lower(): name for name in IN_GHZ}
_UNIT = re.compile(r"(?<![a-z])(?:[gmk]?hz|rad/[nu]?s)(?![a-z])", re.I)
_TWO_PI = r"\(?2 ?[*x\N{MIDDLE DOT}]? ?(?:pi|\N{GREEK SMALL LETTER PI})\)?"
_OVER_TWO_PI = re.compile(rf"/ ?{_TWO_PI}", re.I)
_ANGULAR = re.compile(rf"{_TWO_PI}|omega|angular|\N{{GREEK SMALL LETTER OMEGA}}", re.I)


def checked_unit(unit: object) -> str:
    """The user's ``unit``, spelled as in ``IN_GHZ``."""
    if not (isinstance(unit, str) and unit.lower() in _BY_LOWER_CASE):
        raise ValueError(f"unit must be one of {', '.join(IN_GHZ)}; got {unit!r}.")
    return _BY_LOWER_CASE[unit.lower()]


def without_unit(name: str) -> str:
    """The name of a column in lower case, without its unit, its 2 pi and all but its words."""
    bare = re.sub(r"[(\[].*", "", _UNIT.sub("", _OVER_TWO_PI.sub("", _with_u(name))))
    return re.sub(r"[\W_]|\bin\b|angular", "", bare.lower())


def _with_u(name: str) -> str:
    return re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", name)


def unit_in(name: str, default: str | None) -> str:
    """The unit of a column, from its ``name`` or else the ``default``. A doubt is refused."""
    found = _UNIT.search(_with_u(name))
    if found is None and (default is None or re.search(r"[(\[]", _OVER_TWO_PI.sub("", name))):
        raise ValueError(
            f"the column {name!r} names none of the units {', '.join(IN_GHZ)}; write one in "
            f"brackets after its name, or give all columns without brackets one by "
            '--unit GHz (unit="GHz")'
        )
    unit = checked_unit(found[0] if found else default)
    is_divided = bool(_OVER_TWO_PI.search(name))
    if is_divided == unit.startswith("rad") and (is_divided or _ANGULAR.search(name)):
        raise ValueError(
            f"the column {name!r} in {unit} may hold f or 2 pi f; call it 'frequency (GHz)' or "
            "'omega/2pi (GHz)' for f, and 'omega (rad/ns)' for 2 pi f"
        )
    return unit


def frequency_in(text: str) -> float:
    """In GHz, a positive frequency that is written with its unit, such as ``14MHz``."""
    found = re.fullmatch(r"(.*?[\d.]) ?([A-Za-z/]+)", text.strip())
    value = parse_number(found[1]) if found else None
    if not (found and isinstance(value, float) and found[2].lower() in _BY_LOWER_CASE):
        raise ValueError(f"{text!r} is not a number with its unit, such as 14MHz or 100kHz")
    if not 0 < value < math.inf:
        raise ValueError(f"{text!r} is not positive and finite")
    return value * IN_GHZ[checked_unit(found[2])]
