"""Turn a file into bytes, and bytes into numbered lines of text."""

import bz2
import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from deepar_lab.errors import TooLargeError
from deepar_lab.reader._entries import Line

MAX_BYTES = 2**28
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 2**24

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_OTHER_FORMATS = {b"\xd0\xcf\x11\xe0": "an .xls workbook", b"\xfd7zXZ": "an xz archive"}
_LOOKALIKES = str.maketrans("\u2212\u201c\u201d", '-""', "\ufeff\u200b\u200e\u200f")


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise TooLargeError(f"the file, unpacked, is larger than the limit of {MAX_BYTES:,} bytes")


def read_bytes(path: Path) -> bytes:
    """Return the contents of the file, decompressed if gzip or bzip2 made it."""
    check_size(path.stat().st_size)
    with path.open("rb") as stream:
        data = stream.read(MAX_BYTES + 1)
    check_size(len(data))  # A pipe has no size to check beforehand.
    gzipped = data.startswith(b"\x1f\x8b")
    if not gzipped and not re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", data):
        return data
    try:
        with gzip.open(io.BytesIO(data)) if gzipped else bz2.open(io.BytesIO(data)) as unpacked:
            # Seeking decompresses and discards, so the size is known before anything is kept.
            check_size(size := unpacked.seek(MAX_BYTES + 1))
            unpacked.seek(0)
            return unpacked.read(size)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"damaged {'gzip' if gzipped else 'bzip2'} file: {error}") from None


def _decode(data: bytes) -> str:
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise ValueError(f"this is {kind}; unpack it, or save the matrix as CSV or .npy")
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), None)
    if encoding is None and b"\0" in data:
        little = data[1:4096:2].count(0) > data[0:4096:2].count(0)
        encoding = "utf-16-le" if little else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits and separators, and labels are dropped, so any one will do.
        text = "" if encoding else data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    if "\0" in text or (encoding is not None and not re.search("[0-9\n]", text)):
        raise ValueError("not text: binary data, or damaged UTF-16 or UTF-32")
    return text if text.isascii() else text.translate(_LOOKALIKES)


def read_lines(data: bytes) -> list[Line]:
    """Decode the bytes and return the lines that hold something, if only a tab."""
    text = _decode(data).rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise TooLargeError(f"the file has more than {MAX_LINES:,} lines")
    lines = [Line(k, s) for k, s in enumerate(text.split("\n"), 1) if s.strip() or "\t" in s]
    for line in lines:
        if len(line.text) > MAX_LINE_LENGTH:
            raise TooLargeError(f"line {line.number}: over {MAX_LINE_LENGTH:,} characters long")
    if not text.strip():
        raise ValueError("the file is empty")
    return lines
