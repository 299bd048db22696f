"""Numbers as Python, Fortran, C++, Julia, MATLAB and Mathematica spell them."""

import re

_DIGITS = r"(?:\d+(?:\.\d*)?|\.\d+)"
_REAL = re.compile(
    rf"(?P<digits>[-+]?{_DIGITS})"
    rf"(?:``?{_DIGITS}?)?"  # Mathematica's precision
    r"(?:(?:[eEdDqQf]|\*\^|\*10\^)(?P<exponent>[-+]?\d+))?"
)
# Fortran drops the letter to make room for an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?P<digits>[-+]?\d?\.\d+)(?P<exponent>[-+][1-3]\d\d)")
_HEXADECIMAL = re.compile(r"[-+]?0x[\da-f]+(?:\.[\da-f]*)?p[-+]?\d{1,3}", re.I)
_FRACTION = re.compile(r"([-+]?\d{1,300})//?(0*[1-9]\d{0,300})")
_NUMPY = re.compile(r"np\.(?:float|int|complex)\d+\(([^()]*)\)")
_PAIR = re.compile(r"\( *([^\s(),]+) *, *([^\s(),]+) *\)")
_UNIT = r"(?:im|[ijIJ])"
_IMAGINARY = re.compile(rf"([-+]?)\(?([^\s()]*?)(?:\*| )?{_UNIT}\)?(/\d+)?")
_SYMBOL = re.compile(r"(?<![\d.])j|J")
_CAPITAL_UNIT = re.compile(r"(?<=[\d.][-+])([\d.eE+-]*[\d.])J")
_BETWEEN_PARTS = re.compile(r"(?<=[\d.`]) ?(?=[-+])")
_SPACED_SUM = re.compile(rf"(?<=[\d.`]) +([-+]) +([^\s,;]*?)(?: (?=I))?({_UNIT})(?![A-Za-z])")


def _real(text: str) -> float | None:
    """The value of a real number such as ``1.5D-3`` or ``3/2``, or None for other text."""
    if found := _REAL.fullmatch(text) or _BARE_EXPONENT.fullmatch(text):
        return float(f"{found['digits']}e{found['exponent'] or 0}")
    if found := _FRACTION.fullmatch(text):
        return int(found[1]) / int(found[2])
    return float.fromhex(text) if _HEXADECIMAL.fullmatch(text) and len(text) < 30 else None


def _imaginary(text: str) -> float | None:
    """The factor of i in an imaginary number such as ``2im`` or ``I/2``, or None for other text."""
    if (found := _IMAGINARY.fullmatch(text)) is None or found[2].startswith(("+", "-")):
        return None
    return _real(found[1] + (found[2] or "1") + (found[3] or ""))


def _complex(text: str) -> complex | None:
    """The value of a complex number such as ``1 + 2i``, or None for other text."""
    text = re.sub(r" *([-+]) *", r"\1", text)
    # A lone i names a column. As the imaginary unit, j and J are written 2j and 1+2J.
    if text in ("i", "im") or _SYMBOL.search(_CAPITAL_UNIT.sub(r"\1j", text)):
        return None
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    # Sums come first: 0.5-114j is not a Fortran exponent.
    for gap in _BETWEEN_PARTS.finditer(text):
        real, imaginary = _real(text[: gap.start()]), _imaginary(text[gap.end() :])
        if real is not None and imaginary is not None:
            return complex(real, imaginary)
    return None if (imaginary := _imaginary(text)) is None else complex(0, imaginary)


def parse_number(text: str) -> float | complex | None:
    """The value of ``text``, or None if it is no number. It may be NaN or infinite.

    A comma is a decimal mark, except in the pair ``(real,imaginary)``. A lone ``(2)`` is no
    number, because a spreadsheet means -2 by it.
    """
    if "_" in text:
        return None
    try:
        return float(text)
    except ValueError:
        text = text.strip()
    if len(text) > 400:
        return None
    if found := _NUMPY.fullmatch(text):
        return parse_number(found[1])
    if found := _PAIR.fullmatch(text):
        real, imaginary = _real(found[1]), _real(found[2])
        return None if real is None or imaginary is None else complex(real, imaginary)
    text = text.replace(",", ".")
    return _complex(text) if (value := _real(text)) is None else value


def _close_pair(found: re.Match[str]) -> str:
    """A match of ``(real, imaginary)`` in Python's spelling, if it is a number."""
    value = parse_number(found[0])
    return found[0] if value is None else f"{value.real!r}{value.imag:+}j"


def close_up(line: str) -> str:
    """``line`` without the spaces and commas inside complex numbers, which would split them."""
    if "(" in line:
        line = _PAIR.sub(_close_pair, line)
    if " + " in line or " - " in line:
        line = _SPACED_SUM.sub(r"\1\2\3", line)
    return line
