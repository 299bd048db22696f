"""The content of a file, a pipe or standard input: read once, unpacked and decoded."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxflow.storage.files import PathLike
from jaxflow.support.errors import TooLargeError

MAX_UNPACKED = 250_000_000
"""The bytes that compressed input may expand to."""

_PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]": bz2, rb"\xfd7zXZ\0": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | dict.fromkeys("\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\x1a", "")
)


class Source(NamedTuple):
    """The unpacked bytes of one input."""

    name: str
    """What a message calls it."""
    content: bytes

    def text(self) -> str:
        """The content as text, with newlines for all line endings and plain minus signs."""
        content = self.content
        encoding = next((code for mark, code in _MARKS.items() if content.startswith(mark)), None)
        if encoding is None and b"\0" in content[:2]:
            encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
        # Numbers are ASCII in every code page. Other bytes can only spoil a title, or be refused.
        text = content.decode(encoding or "utf-8", errors="replace")
        if "\0" in text:
            raise ValueError(f"{self.name} is not text; save it as CSV, plain text or .npy.")
        return text.translate(_LOOKALIKES).replace("\r\n", "\n").replace("\r", "\n")


@contextlib.contextmanager
def errors_in(place: str) -> Iterator[None]:
    """Put ``place``, such as a file's name, before any ``ValueError`` that is raised inside."""
    try:
        yield
    except ValueError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"{place}: {error}") from None


def check_unpacked(name: str, size: int) -> None:
    """Refuse compressed input that has grown to more than ``MAX_UNPACKED`` bytes."""
    if size > MAX_UNPACKED:
        raise TooLargeError(
            f"{name} expands to more than {MAX_UNPACKED / 1e6:g} MB, the limit for compressed "
            "input; if that size is intended, unpack it or save it without compression."
        )


def read_source(path: PathLike) -> Source:
    """The unpacked content of ``path``, or of standard input for ``-``. It is read only once."""
    if os.fspath(path) == "-":
        if sys.stdin is None:
            raise ValueError("'-' stands for standard input, which is closed; name a file.")
        stream = getattr(sys.stdin, "buffer", None)
        name, content = "standard input", stream.read() if stream else sys.stdin.read().encode()
    else:
        name, content = str(Path(path)), Path(path).read_bytes()
    # By content and not by ending, since a pipe has none.
    packer = next((each for mark, each in _PACKERS.items() if re.match(mark, content)), None)
    if packer is None:
        return Source(name, content)
    unpacked = io.BytesIO()
    try:
        with packer.open(io.BytesIO(content)) as file:
            while piece := file.read(1 << 20):
                check_unpacked(name, unpacked.tell() + len(piece))
                unpacked.write(piece)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"{name} is damaged or cut short ({error}); copy it again.") from None
    return Source(name, unpacked.getvalue())
