"""Arrays in the binary files of NumPy, SciPy and MATLAB."""

import io
import re
import struct
import zipfile
import zlib
from typing import Any

import numpy as np
import scipy.sparse

from jaxflow.readers import sources
from jaxflow.readers.sources import Source, check_unpacked
from jaxflow.support.arguments import native
from jaxflow.support.errors import TooLargeError

_MAT_HEADER, _MAT_COMPRESSED = 128, 15


def _npy(source: Source) -> dict[str, Any]:
    """The one array of a ``.npy`` file, under an empty name."""
    return {"": np.load(io.BytesIO(source.content), allow_pickle=False)}


def _npz(source: Source) -> dict[str, Any]:
    """The arrays of a ``.npz`` file by name, or the one sparse array that SciPy saved in it."""
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        members = archive.infolist()
    if not all(member.filename.endswith(".npy") for member in members):
        raise ValueError("it is a spreadsheet or another zip archive")
    # zipfile never gives more than the size that a member declares.
    check_unpacked(source.name, sum(each.file_size for each in members if each.compress_type))
    with np.load(io.BytesIO(source.content), allow_pickle=False) as arrays:
        if {"format", "shape", "data"} <= set(arrays):
            return {"": scipy.sparse.load_npz(io.BytesIO(source.content))}
        return dict(arrays)


def _mat(source: Source) -> dict[str, Any]:
    """The arrays of a MATLAB file of version 5 to 7.2, by name."""
    from scipy.io import loadmat

    content, start, total = memoryview(source.content), _MAT_HEADER, 0
    tag = struct.Struct("<II" if content[start - 2 : start] == b"IM" else ">II")
    while start + tag.size <= len(content):  # loadmat unpacks without a limit
        kind, size = tag.unpack_from(content, start)
        start += tag.size + size
        if kind == _MAT_COMPRESSED:
            room = sources.MAX_UNPACKED + 1 - total
            total += len(zlib.decompressobj().decompress(content[start - size : start], room))
            check_unpacked(source.name, total)
    found = loadmat(io.BytesIO(source.content), spmatrix=False)
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _mat_hdf5(source: Source) -> dict[str, Any]:
    """The arrays of a MATLAB file of version 7.3, by name. SciPy does not read that version."""
    import h5py

    total = 0

    def values(dataset: Any) -> np.ndarray:
        nonlocal total
        total += dataset.nbytes if dataset.nbytes > dataset.id.get_storage_size() else 0
        check_unpacked(source.name, total)
        array = dataset[()]
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    found = {}
    with h5py.File(io.BytesIO(source.content)) as file:
        for name, item in file.items():
            is_text = item.attrs.get("MATLAB_class") in (b"char", "char")
            numeric = not is_text and "MATLAB_empty" not in item.attrs
            if "MATLAB_sparse" in item.attrs:
                starts = values(item["jc"])
                entries: Any = [values(item[k]) if k in item else [] for k in ("data", "ir")]
                shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
                found[name] = scipy.sparse.csc_array((*entries, starts), shape)
            elif isinstance(item, h5py.Dataset) and numeric:
                found[name] = values(item).T  # MATLAB stores by columns
    return found


_READERS = {
    rb"\x93NUMPY": _npy,
    rb"PK\x03\x04.{26}": _npz,
    rb"MATLAB 7\.3 MAT-file": _mat_hdf5,
    rb"MATLAB 5\.0 MAT-file": _mat,
}


def read_arrays(source: Source) -> dict[str, Any] | None:
    """The numeric arrays in ``source`` by name, dense or sparse; None if it is no binary format."""
    read = next((f for mark, f in _READERS.items() if re.match(mark, source.content, re.S)), None)
    if read is None:
        return None
    try:
        found = read(source)
        for value in found.values():
            if hasattr(value, "check_format"):  # SciPy follows a bad index out of its memory
                value.check_format(full_check=True)
    except TooLargeError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise ValueError(
            f"{source.name} is not a whole array of numbers: {str(error).rstrip('.')}; "
            "save it again as .npy, .npz, .mat or CSV."
        ) from None
    arrays = {name: native(x) for name, x in found.items() if x.dtype.kind in "biufc"}
    if not arrays:
        kinds = ", ".join(str(x.dtype) for x in found.values()) or "nothing"
        raise ValueError(f"{source.name} holds {kinds}; save a plain array of numbers.")
    return arrays
