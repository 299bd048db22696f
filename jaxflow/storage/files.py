"""Writing a file whole or not at all, and HDF5 as bytes."""

import contextlib
import functools
import io
import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxflow.version import __version__

if TYPE_CHECKING:
    from xarray import Dataset

FORMAT_VERSION = 7
UNFINISHED = ".unfinished"
"""The ending of a file that is still being written, or whose writer was killed."""

PathLike = str | os.PathLike[str]
Variables = dict[str, tuple[tuple[str, ...], Any]]
"""By name, the dimensions and the values."""
Arrays = Mapping[str, np.ndarray]
"""By name, the values as they were read."""


def _taken(path: Path) -> FileExistsError:
    return FileExistsError(
        f"{path} exists; choose another name, or replace it with --overwrite (overwrite=True)."
    )


def _target(path: Path) -> Path:
    """The file that ``path`` stands for. A symbolic link is followed, and so stays a link."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file in it.")
    if path.exists() and not path.is_file():
        raise OSError(f"{path} is a device or a pipe; name an ordinary file.")
    target = Path(os.path.realpath(path))
    if target.is_symlink():
        raise OSError(f"{path} is a loop of symbolic links; remove it, or choose another name.")
    return target


def check_writable(path: Path, overwrite: bool) -> None:
    """Find out now whether ``path`` can be written later."""
    target = _target(path)
    if target.exists() and not overwrite:
        raise _taken(path)
    try:
        with tempfile.TemporaryFile(dir=target.parent, buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        raise type(error)(
            f"{path} cannot be written: {error.strerror}. Create its folder, or choose another."
        ) from None


def _copy_access(old: Path, new: Path) -> None:
    """The owner, group, mode and access lists, as far as this user and file system allow."""
    with contextlib.suppress(OSError):
        before = old.stat()
        for owner in (before.st_uid, -1) if hasattr(os, "chown") else ():
            with contextlib.suppress(OSError):
                os.chown(new, owner, before.st_gid)
        shutil.copystat(old, new)
        os.utime(new)
        if new.stat().st_gid != before.st_gid:  # the old group's rights are not for another
            new.chmod(stat.S_IMODE(before.st_mode) & ~stat.S_IRWXG)


def write_atomically(path: Path, content: bytes, overwrite: bool) -> None:
    """Whatever happens, ``path`` holds its old content or all of the new, for the same readers."""
    path = _target(path)
    draft, replacing = path.with_name(f".{uuid.uuid4().hex}{UNFINISHED}"), path.exists()
    opener = functools.partial(os.open, mode=0o600 if replacing else 0o666)
    try:
        with open(draft, "xb", opener=opener) as file:
            file.write(content)
            file.flush()
            if replacing:
                _copy_access(path, draft)
            os.fsync(file.fileno())
        if not overwrite:
            # A link cannot replace a file that appears meanwhile. Some file systems have none.
            with contextlib.suppress(OSError):
                return os.link(draft, path)
            if path.exists():
                raise _taken(path)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def library_versions() -> dict[str, str]:
    others = ("jax", "jaxlib", "diffrax", "equinox", "numpy")
    return {"jaxflow_version": __version__} | {f"{name}_version": version(name) for name in others}


def header(kind: str) -> dict[str, Any]:
    return {"format": "jaxflow", "format_version": FORMAT_VERSION, "kind": kind}


def check_header(attributes: dict[str, Any], path: PathLike) -> None:
    found = attributes.get("format_version")
    if attributes.get("format") != "jaxflow" or not isinstance(found, int | np.integer):
        raise ValueError(f"{path} was not written by jaxflow: it has no format_version.")
    if found > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {found}, and this jaxflow reads up to {FORMAT_VERSION}; "
            "upgrade to a newer jaxflow."
        )


def as_attributes(values: dict[str, Any]) -> dict[str, Any]:
    """netCDF has neither booleans nor None: they become integers, and are left out."""
    return {
        name: int(value) if isinstance(value, bool | np.bool_) else value
        for name, value in values.items()
        if value is not None
    }


def _storable(
    name: str, dims: tuple[str, ...], values: np.ndarray
) -> tuple[tuple[str, ...], np.ndarray, dict[str, str]]:
    """The dimensions and the data for netCDF, and the attributes by which xarray converts back."""
    if values.dtype == bool:
        return dims, values.astype(np.int8), {"dtype": "bool"}
    if values.dtype.kind == "U":  # as characters, because HDF5's strings can have no checksum
        characters = np.strings.encode(values)[..., None].view("S1")
        return (*dims, f"{name}_character"), characters, {"_Encoding": "utf-8"}
    return dims, values, {}


def encode(variables: Variables, attributes: dict[str, Any]) -> bytes:
    """An HDF5 file in the netCDF-4 conventions.

    It is built in memory, because the HDF5 library does not recover from a full disk.
    """
    import h5netcdf  # not through xarray, which on a Dask worker takes a lock across the cluster

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(as_attributes(attributes | library_versions()))
        arrays = {
            name: _storable(name, dims, np.asarray(x)) for name, (dims, x) in variables.items()
        }
        file.dimensions = {
            dim: size
            for dims, x, _ in arrays.values()
            for dim, size in zip(dims, x.shape, strict=True)
        }
        for name, (dims, x, marks) in arrays.items():
            checked = bool(x.ndim and x.size)
            file.create_variable(name, dims, data=x, fletcher32=checked).attrs.update(marks)
    return buffer.getvalue()


def decode(content: bytes, path: PathLike) -> "Dataset":
    """The inverse of ``encode``. ``path`` is for the messages."""
    import xarray

    try:
        # A file may hold a note called coordinates, which says nothing about its variables.
        dataset = xarray.load_dataset(
            io.BytesIO(content), engine="h5netcdf", phony_dims="sort", decode_coords=False
        )
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is damaged, or is not an HDF5 file.") from error
    check_header(dataset.attrs, path)
    return dataset


class Heading(NamedTuple):
    """The attributes of a file, without its arrays."""

    attrs: dict[str, Any]


def decode_heading(content: bytes, path: PathLike) -> Heading:
    """The attributes that ``decode`` gives, in a fraction of its time."""
    import h5netcdf

    try:
        with h5netcdf.File(io.BytesIO(content), "r") as file:
            attributes = dict(file.attrs)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is damaged, or is not an HDF5 file.") from error
    check_header(attributes, path)
    return Heading(attributes)
