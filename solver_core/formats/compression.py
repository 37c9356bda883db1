"""Bounded decompression of gzip and bzip2, told apart by content."""

import bz2
import gzip
import io
import re
import shutil
import zlib

from solver_core.errors import ProblemError, TooLargeError

ZIP = b"PK\x03\x04"
"""How a zip archive starts, and so an .xlsx workbook."""

_PIECE = 1 << 20  # bytes inflated between checks of the limit, and so the most it is overrun by
_BZIP2 = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")
_UNREADABLE = {
    ZIP: "a zip archive or a spreadsheet workbook",
    b"\xd0\xcf\x11\xe0": "an .xls or encrypted spreadsheet workbook (save it as .xlsx or CSV)",
    b"\xfd7zXZ\x00": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}


def decompress(data: bytes, limit: float) -> bytes:
    """The content of a plain or compressed file, of at most `limit` bytes."""
    buffer_limit = _PIECE + 30 * len(data)
    if data.startswith(b"\x1f\x8b"):
        return _inflate("gzip", gzip.GzipFile(fileobj=io.BytesIO(data)), limit, buffer_limit)
    if _BZIP2.match(data):
        return _inflate("bzip2", bz2.BZ2File(io.BytesIO(data)), limit, buffer_limit)
    for magic, kind in _UNREADABLE.items():
        if data.startswith(magic):
            raise ProblemError(f"the file is {kind}; expected text, plain or as .gz or .bz2")
    if len(data) > limit:
        raise TooLargeError(f"the file is above the size limit of {limit:.0f} bytes")
    return data


def _inflate(name: str, stream: io.BufferedIOBase, limit: float, buffer_limit: int) -> bytes:
    """Content past `buffer_limit` bytes is first only counted, so that a bomb takes no memory."""
    content, size = io.BytesIO(), 0
    try:
        while piece := stream.read(_PIECE):
            if (size := size + len(piece)) > limit:
                raise TooLargeError(
                    f"after decompression the file is above the size limit of {limit:.0f} bytes"
                )
            if size <= buffer_limit:
                content.write(piece)
        if content.tell() < size:
            stream.seek(content.tell())
            shutil.copyfileobj(stream, content, _PIECE)
    except (OSError, EOFError, zlib.error) as error:
        raise ProblemError(f"the {name} data is damaged or cut short: {error}") from None
    return content.getvalue()
