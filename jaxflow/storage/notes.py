"""The user's notes, as attributes that every reader of netCDF takes for plain data."""

import os
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxflow.support.errors import warn

_RESERVED = re.compile(
    r"|coordinates|CLASS|NAME|DIMENSION_LIST|DIMENSION_LABELS|REFERENCE_LIST|_ARRAY_DIMENSIONS"
    r"|_(Codecs|FillValue|Format|IsNetcdf4|NCProperties|Netcdf4\w+|Quantize\w+|SuperblockVersion)"
    r"|_nc3_strict|_nczarr\w*"
)
"""The empty name, and those that xarray, netCDF and HDF5's dimension scales act on or hide."""


def _printable(text: str) -> str:
    """HDF5 holds UTF-8 without NUL, and a file's name may be any bytes: the rest is escaped."""

    def escape(match: re.Match[str]) -> str:
        code = ord(match[0])
        is_byte = code == 0 or 0xDC80 <= code <= 0xDCFF
        return f"\\x{code & 0xFF:02x}" if is_byte else f"\\u{code:04x}"

    return re.sub(r"[\x00\ud800-\udfff]", escape, str(text))


def _value(name: str, note: Any) -> Any:
    if isinstance(note, bytes):
        note = note.decode(errors="surrogateescape")
    if isinstance(note, str | os.PathLike):
        return _printable(os.fsdecode(note))
    try:
        array = np.asarray(note)
    except ValueError:  # ragged
        array = np.asarray(None)
    if array.ndim > 1 or array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be text, a number or a list of numbers, got {note!r}.")
    # netCDF has no booleans, and floats of two sizes only.
    return array.astype(float) if array.dtype.char in "eg" else array * 1


def notes_record(notes: dict[str, Any], taken: Collection[str]) -> dict[str, Any]:
    """``notes`` as attributes, beside those that the format has ``taken``."""
    record: dict[str, Any] = {}
    for name, note in notes.items():
        if name in taken:
            raise ValueError(f"{name} is an attribute of the format; give the note another name.")
        if note is None:
            continue
        stored = _printable(name)
        while _RESERVED.fullmatch(stored) or (stored != name and stored in notes | record):
            stored = f"note_{stored}"
        if stored != name:
            warn(
                f"netCDF cannot hold a note called {name!r}; it is saved as {stored}.", UserWarning
            )
        record[stored] = _value(name, note)
    return record
