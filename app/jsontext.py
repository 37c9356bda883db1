"""JSON text to Python values, a piece at a time.

A parser that takes a whole document in one call holds the interpreter lock for seconds and spends
32 bytes on each number. Here the library parsers see one piece at a time, so other requests are
served in between, and long lists of numbers become NumPy arrays as they are read.

A piece is a guess: the members of a list or object up to some comma, closed with a bracket. If that
parses, the comma did separate two members. If not, the members are read one by one.
"""

import json
import re
from collections import Counter
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import orjson

from app.faults import describe
from app.settings import Limits, limit_name
from solver_core.errors import ProblemError, TooLargeError

PIECE = 128 * 1024
"""Characters parsed in one call. More would hold the interpreter lock for longer, and fewer would
spend more time in Python between the calls."""

_LONG_LIST = 16  # shorter lists, such as positions and rows of ranges, are not worth an array
_NUMBERS = {int, float}
_CLOSERS = {"[": "]", "{": "}"}
_SPACE = re.compile(r"[ \t\r\n]*")
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")


def loads(text: str, limits: Limits, name: str = "the request", piece: int = PIECE) -> Any:
    """The value of a JSON text, in which any list of numbers may have become a 1-D array.

    `Infinity` and `NaN` are read as numbers. A key that appears twice in an object is refused.
    """
    reader = _Reader(text, limits, piece)
    try:
        value, end = reader.value(reader.skip(0), depth=0)
        if (end := reader.skip(end)) < len(text):
            raise reader.syntax_error("Extra data", end)
    except json.JSONDecodeError as error:
        found = describe(text[error.pos : error.pos + 20]) if error.pos < len(text) else "the end"
        raise ProblemError(
            f"{name} is not valid JSON: {error.msg.removesuffix(' at')} at line {error.lineno}, "
            f"column {error.colno}; found {found}"
        ) from None
    return value


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise _repeated(Counter(key for key, _ in pairs).most_common(1)[0][0])
    return members


def _repeated(key: str) -> ProblemError:
    return ProblemError(f"the key {describe(key)} appears twice in one object; expected it once")


_DECODER = json.JSONDecoder(object_pairs_hook=_object)


class _Reader:
    def __init__(self, text: str, limits: Limits, piece: int) -> None:
        self.text, self.limits, self.piece = text, limits, piece
        self.values_kept = 0

    def value(self, at: int, depth: int) -> tuple[Any, int]:
        """The value that starts at `at` inside `depth` containers, and where it ends."""
        if self.text[at : at + 1] in _CLOSERS and len(self.text) - at > self.piece:
            try:  # a short one is not worth a guess
                value, length = self.decode(self.text[at : at + self.piece // 64], 0)
            except json.JSONDecodeError:
                return self.container(at, depth + 1)
            end = at + length
        elif end := self.long_string_end(at):
            value = self.text[at + 1 : end - 1]
        else:
            value, end = self.decode(self.text, at)
        self.check_limits([value], depth)
        return value, end

    def long_string_end(self, at: int) -> int:
        """Where a long string without escapes ends, or 0. Base64 is sliced out, not scanned."""
        if not self.text.startswith('"', at):
            return 0
        quote = self.text.find('"', at + 1)
        plain = quote > at + self.piece and self.text.find("\\", at, quote) < 0
        return quote + 1 if plain else 0

    def container(self, at: int, depth: int) -> tuple[Any, int]:
        self.check_depth(depth)
        opener = self.text[at]
        at = self.skip(at + 1)
        parts: list[Any] = []
        guess_from = at
        more = not self.text.startswith(_CLOSERS[opener], at)
        while more:
            guessed = None
            if at >= guess_from and (guessed := self.guess(opener, at, depth)) is None:
                guess_from = at + self.piece
            part, at = guessed or self.member(opener, at, depth)
            parts.append(part)
            at = self.skip(at)
            if more := self.text.startswith(",", at):
                at = self.skip(at + 1)
            elif not self.text.startswith(_CLOSERS[opener], at):
                raise self.syntax_error("Expecting ',' delimiter", at)
        return _joined(parts) if opener == "[" else _merged(parts), at + 1

    def guess(self, opener: str, at: int, depth: int) -> tuple[Any, int] | None:
        """Parse many members at once. Returns them and their end, or None if the cut was wrong."""
        nested = _CLOSERS.get(self.text[at : at + 1], "") if opener == "[" else ""
        cut = self.text.rfind(nested or ",", at, at + self.piece)
        if opener == "{":  # the members may be lists, as positions are
            cut = self.text.rfind("],", at, cut + 1) + 1 or cut
        if cut <= at:
            return None
        piece = opener + self.text[at : cut + len(nested)] + _CLOSERS[opener]
        try:
            members, end = self.decode_piece(piece)
        except json.JSONDecodeError:
            return None
        if not members:  # a comma came before the closing bracket
            return None
        if opener == "[":
            members = _packed(members)
        self.check_limits([members], depth - 1)
        return members, at + end - 2

    def member(self, opener: str, at: int, depth: int) -> tuple[Any, int]:
        if opener == "[":
            value, at = self.value(at, depth)
            return [value], at
        if not self.text.startswith('"', at):
            raise self.syntax_error("Expecting property name enclosed in double quotes", at)
        key, at = self.decode(self.text, at)
        if not self.text.startswith(":", at := self.skip(at)):
            raise self.syntax_error("Expecting ':' delimiter", at)
        value, at = self.value(self.skip(at + 1), depth)
        return {key: value}, at

    def decode_piece(self, piece: str) -> tuple[Any, int]:
        if "{" not in piece:  # orjson is far faster, but knows neither Infinity nor repeated keys
            with suppress(orjson.JSONDecodeError):
                return orjson.loads(piece), len(piece)
        return self.decode(piece, 0)

    def decode(self, text: str, at: int) -> tuple[Any, int]:
        try:
            value, end = _DECODER.raw_decode(text, at)
            if text.find("\\", at, end) >= 0 and _SURROGATE.search(text, at, end):
                json.dumps(value, ensure_ascii=False).encode()
        except RecursionError:
            raise self.too_deep() from None
        except UnicodeEncodeError:
            raise json.JSONDecodeError(
                "Half of a \\u surrogate pair in the value", text, at
            ) from None
        except (json.JSONDecodeError, ProblemError):
            raise
        except ValueError:
            raise json.JSONDecodeError(
                "A number with too many digits in the value", text, at
            ) from None
        return value, end

    def check_limits(self, level: list[Any], depth: int) -> None:
        """Check the limits on count and nesting, for values that lie inside `depth` containers."""
        while level:
            self.values_kept += len(level)
            if self.values_kept > self.limits.max_json_values:
                raise TooLargeError(
                    f"the request holds more than {self.limits.max_json_values} JSON values "
                    f"({limit_name('max_json_values')}); send large arrays as base64"
                )
            kinds = set(map(type, level))
            if kinds.isdisjoint((list, dict)):
                return
            self.check_depth(depth := depth + 1)
            if kinds != {list}:
                level = [
                    v.values() if type(v) is dict else v for v in level if type(v) in (list, dict)
                ]
            level = list(chain.from_iterable(level))

    def check_depth(self, depth: int) -> None:
        if depth > self.limits.max_nesting:
            raise self.too_deep()

    def too_deep(self) -> ProblemError:
        return ProblemError(
            f"the JSON is nested more than {self.limits.max_nesting} deep; that is the nesting "
            f"limit ({limit_name('max_nesting')})"
        )

    def skip(self, at: int) -> int:
        space = _SPACE.match(self.text, at)
        return space.end() if space else at

    def syntax_error(self, message: str, at: int) -> json.JSONDecodeError:
        return json.JSONDecodeError(message, self.text, at)


def _packed(members: list[Any]) -> Any:
    """A long list of numbers as an array, and a list of such lists as a list of arrays."""
    if members and type(members[0]) is list and len(members[0]) >= _LONG_LIST:
        return [_numbers(row) if type(row) is list else row for row in members]
    return _numbers(members)


def _numbers(members: list[Any]) -> Any:
    if len(members) >= _LONG_LIST and (kinds := set(map(type, members))) <= _NUMBERS:
        with suppress(OverflowError):
            return np.fromiter(members, np.float64 if float in kinds else np.int64, len(members))
    return members


def _joined(parts: list[Any]) -> Any:
    if any(isinstance(part, np.ndarray) for part in parts) and all(
        isinstance(part, np.ndarray) or _small_numbers(part) for part in parts
    ):
        return np.concatenate(parts)
    joined: list[Any] = []
    for part in parts:
        joined += part.tolist() if isinstance(part, np.ndarray) else part
    return joined


def _small_numbers(members: list[Any]) -> bool:
    return all(type(v) is float or (type(v) is int and abs(v) < 2**63) for v in members)


def _merged(parts: list[dict[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for part in parts:
        if repeats := merged.keys() & part:
            raise _repeated(min(repeats))
        merged |= part
    return merged
