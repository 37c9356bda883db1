"""Request bodies: received within the size limit, and read away from the event loop."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple, TypeVar

import anyio.to_thread
from anyio import CapacityLimiter
from fastapi import HTTPException, Request
from python_multipart import FormParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import Field, File, parse_options_header

from app.faults import FieldError, describe, one_of
from app.settings import Limits, limit_name
from solver_core.errors import TooLargeError
from solver_core.formats.compression import decompress
from solver_core.formats.workbook import inflated_size

Result = TypeVar("Result")

_SMALL_BYTES = 2**20  # each open request may hold this much in memory; the rest goes to a file
_INLINE_BYTES = 4096  # parsed on the event loop: a thread hop was a fifth of a tiny LP's API time
_LARGE_SIZE = re.compile(rb'"(?:shape|size|count)"(?!: ?(?:\d\d?|\[\d\d?, ?\d\d?\])[,}])|\\u00[67]')
"""A declared size that is not plainly below 100, or an escaped letter, which could hide one."""


class Uploads:
    """Receives request bodies, and limits how many are parsed at once.

    A large body waits in a temporary file and only two are parsed at a time, which bounds the
    memory that they take. Small bodies have their own limiter, so they never wait for large ones.
    """

    def __init__(self, limits: Limits) -> None:
        self._limit = limits.max_body_bytes
        self._small_limiter, self._large_limiter = CapacityLimiter(4), CapacityLimiter(2)

    async def read(self, request: Request, reader: Callable[[IO[bytes]], Result]) -> Result:
        """Receive the body and call `reader` on it, in a thread unless the body is tiny."""
        encoding = request.headers.get("content-encoding", "identity")
        if encoding.lower() not in ("identity", "gzip", "x-gzip"):
            raise HTTPException(415, f"Content-Encoding is {describe(encoding)}; expected gzip")
        self._check(int(request.headers.get("content-length", 0)))
        with SpooledTemporaryFile(_SMALL_BYTES) as body:
            size = await self._receive(request, body)
            inline = size <= _INLINE_BYTES and _is_plain(body.read())
            body.seek(0)
            if inline:  # read sooner than a thread could be woken
                return reader(body)
            limiter = self._large_limiter if size > _SMALL_BYTES else self._small_limiter
            return await anyio.to_thread.run_sync(reader, body, limiter=limiter)

    async def _receive(self, request: Request, body: IO[bytes]) -> int:
        size = 0
        try:
            async for chunk in request.stream():
                self._check(size := size + len(chunk))
                if size > _SMALL_BYTES:  # a busy disk must not hold up the event loop
                    await anyio.to_thread.run_sync(body.write, chunk)
                else:
                    body.write(chunk)
            body.seek(0)
        except OSError as error:
            raise HTTPException(503, f"the upload cannot be stored: {error.strerror}") from None
        return size

    def _check(self, size: int) -> None:
        if size > self._limit:
            raise TooLargeError(
                f"the request is above the body size limit of {self._limit} bytes "
                f"({limit_name('max_body_bytes')})"
            )


def _is_plain(body: bytes) -> bool:
    """Whether this is uncompressed JSON with no large sizes, whose length bounds its cost."""
    return body.startswith(b"{") and not _LARGE_SIZE.search(body)


def decompressed(data: bytes, limit: int) -> bytes:
    """Decompress gzip or bzip2 data, or pass plain data on. Refuses more than `limit` bytes."""
    with _naming_the_limit():
        return decompress(data, limit)


def workbook_size(data: bytes, limit: int) -> int:
    """The bytes that a workbook inflates to. Refuses more than `limit`."""
    with _naming_the_limit():
        return inflated_size(data, limit)


@contextmanager
def _naming_the_limit() -> Iterator[None]:
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(f"{error} ({limit_name('max_body_bytes')})") from None


def boundary_of(content_type: str) -> bytes:
    media_type, parameters = parse_options_header(content_type)
    if media_type.lower() != b"multipart/form-data" or not parameters.get(b"boundary"):
        raise HTTPException(
            415,
            f"Content-Type is {describe(content_type)}; expected multipart/form-data with a "
            "boundary, as from curl -F file=@model.mps",
        )
    return parameters[b"boundary"]


class Part(NamedTuple):
    content: bytes
    file_name: str | None


def form_parts(body: bytes, boundary: bytes, names: tuple[str, ...]) -> dict[str, Part]:
    """The parts of a multipart body that are not empty. Each may be a file or a text field."""
    parts: dict[str, Part] = {}
    ended: list[bool] = []

    def keep(raw_name: bytes | None, content: bytes | None, file_name: bytes | None) -> None:
        name = (raw_name or b"").decode(errors="replace")
        if name not in names:
            raise FieldError([name], "an unknown form field", one_of(names, name))
        if name in parts:
            raise FieldError([name], "given twice", "it once")
        parts[name] = Part(
            content or b"", file_name.decode(errors="replace") if file_name else None
        )

    def keep_field(field: Field) -> None:
        keep(field.field_name, field.value, None)

    def keep_file(file: File) -> None:
        file.file_object.seek(0)
        keep(file.field_name, file.file_object.read(), file.file_name)

    try:
        parser = FormParser(
            "multipart/form-data",
            keep_field,
            keep_file,
            on_end=lambda: ended.append(True),
            boundary=boundary,
            config={"MAX_MEMORY_FILE_SIZE": math.inf},
        )
        for start in range(0, len(body), _SMALL_BYTES):
            parser.write(body[start : start + _SMALL_BYTES])
    except FormParserError:
        ended.clear()
    if not ended:
        raise HTTPException(400, "the multipart body is malformed or cut short")
    return {name: part for name, part in parts.items() if part.content}
