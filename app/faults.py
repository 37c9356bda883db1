"""Validation errors that name the field, what was found there and what was expected."""

import json
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
from pydantic import ValidationError
from pydantic_core import PydanticCustomError

from solver_core.errors import ProblemError

JsonPath = Sequence[str | int]
"""The keys and indices that lead to a JSON value."""

_LONGEST_ECHO = 40  # enough to recognise a value or hold a job's id, and never a large input
_EXPECTED = {
    "bool_type": "true or false",
    "dict_type": "an object",
    "finite_number": "a finite number",
    "float_type": "a number",
    "greater_than": "a number above {gt}",
    "greater_than_equal": "at least {ge}",
    "int_type": "a whole number",
    "less_than": "a number below {lt}",
    "less_than_equal": "at most {le}",
    "list_type": "a list",
    "literal_error": "{expected}",
    "model_type": "an object",
    "string_too_long": "at most {max_length} characters",
    "string_type": "a string",
    "too_long": "at most {max_length} entries",
    "too_short": "at least {min_length} entries",
}


class FieldError(ProblemError):
    """One value of a request is wrong."""

    def __init__(self, place: JsonPath, found: str, expected: str) -> None:
        super().__init__(f"{_path(place) or 'the request'} is {found}; expected {expected}")
        named = max((k + 1 for k, step in enumerate(place) if isinstance(step, str)), default=0)
        self.members: dict[str, Any] = {
            "field": _path(place[:named]) or None,
            "index": list(place[named:]) or None,
            "found": found,
            "expected": expected,
        }


def first_error(error: ValidationError, *root: str) -> ProblemError:
    fault = error.errors(include_url=False)[0]
    return from_pydantic_error(fault, (*root, *fault["loc"]))


def from_pydantic_error(fault: Mapping[str, Any], place: JsonPath) -> ProblemError:
    """Translate one of Pydantic's error records into this API's wording."""
    kind, context = fault["type"], fault.get("ctx", {})
    if kind == "mismatch":
        return FieldError((*place, *context["within"]), context["found"], context["expected"])
    if kind == "missing":
        return FieldError(place, "missing", "a value")
    if kind == "extra_forbidden":
        return FieldError(place, "not known here", "only the documented names")
    if wording := _EXPECTED.get(kind.replace("_parsing", "_type")):
        return FieldError(place, describe(fault["input"]), wording.format_map(context))
    return ProblemError(f"{_path(place)}: {context.get('error', fault['msg'])}")


def mismatch(found: str, expected: str, *within: str | int) -> PydanticCustomError:
    """The error for a validator to raise. `within` is the path from its value to the wrong part."""
    context = {"found": found, "expected": expected, "within": within}
    return PydanticCustomError("mismatch", "is {found}; expected {expected}", context)


def one_of(names: Sequence[str], given: str) -> str:
    """List the expected names, and suggest the closest one if `given` looks like a typo."""
    spelled = {name.lower(): name for name in names}
    close = get_close_matches(shorten(given).lower(), spelled, n=1)
    hint = f" (did you mean {spelled[close[0]]}?)" if close else ""
    return f"one of {', '.join(names)}{hint}"


def describe(value: Any) -> str:
    """A JSON value in a few words, however large it is."""
    if isinstance(value, list | np.ndarray):
        return f"a list of {len(value)} {'entry' if len(value) == 1 else 'entries'}"
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, str):
        return json.dumps(shorten(value), ensure_ascii=False)
    return shorten(json.dumps(value.item() if isinstance(value, np.generic) else value))


def shorten(text: str, length: int = _LONGEST_ECHO) -> str:
    return text if len(text) <= length else text[:length] + "…"


def _path(place: JsonPath) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{shorten(step)}" for step in place)
    return "".join(steps).removeprefix(".")
