"""Parses and validates the body of a request, giving a problem and options for the solver."""

from dataclasses import dataclass, replace
from typing import IO, Any, TypeVar

from pydantic import ValidationError

from app import jsontext
from app.faults import FieldError, describe, first_error, one_of, shorten
from app.schemas.base import RequestModel, SizeBudget
from app.schemas.problems import NetworkSettings
from app.schemas.requests import FORM_FIELDS, SolveOptions, SolveRequest
from app.settings import Limits, limit_name
from app.uploads import Part, decompressed, form_parts
from solver_core import catalogue
from solver_core.errors import TooLargeError
from solver_core.formats import detect
from solver_core.formats.mps import read_mps
from solver_core.formats.sdpa import read_sdpa
from solver_core.formats.sensor_csv import read_network
from solver_core.formats.text import decode
from solver_core.options import Options
from solver_core.problems import Problem

Model = TypeVar("Model", bound=RequestModel)


@dataclass(frozen=True)
class ParsedRequest:
    """A request that has passed every check and can be queued."""

    problem: Problem
    options: Options
    warm_job: str | None
    """The id of the job to warm-start from. Its solution has not been fetched yet."""
    file_name: str | None = None


def from_json(body: IO[bytes], limits: Limits) -> ParsedRequest:
    value, budget = _json(decode(decompressed(body.read(), limits.max_body_bytes)), limits)
    request = SolveRequest.read(value, budget)
    del value  # its base64 text is larger than the arrays
    return _validated(request.problem.build(), request.options or SolveOptions(), limits)


def from_form(body: IO[bytes], boundary: bytes, limits: Limits) -> ParsedRequest:
    parts = form_parts(decompressed(body.read(), limits.max_body_bytes), boundary, FORM_FIELDS)
    name = next((parts[field].file_name for field in ("file", "ranges") if field in parts), None)
    parsed = _from_texts(_texts(parts, limits.max_body_bytes), limits)
    return replace(parsed, file_name=name and shorten(name, 200))


def _from_texts(texts: dict[str, str], limits: Limits) -> ParsedRequest:
    given = _json_field(SolveOptions, texts, "options", limits)
    if "file" not in texts:
        if "ranges" not in texts:
            absent = "ranges" if "anchors" in texts else "file"
            raise FieldError([absent], "missing or empty", "file, or anchors and ranges")
        settings = _json_field(NetworkSettings, texts, "problem", limits)
        network = read_network(texts.get("anchors", ""), texts["ranges"], **settings.given())
        return _validated(network, given, limits)

    if others := sorted(texts.keys() - {"file", "options"}):
        raise FieldError(others[:1], "given beside file", "it only for a network in CSV files")
    kind = detect(texts["file"])
    if kind == "mps":
        return _validated(read_mps(texts.pop("file")), given, limits)
    if kind == "sdpa":
        largest = SizeBudget(limits, len(texts["file"])).dimension
        return _validated(read_sdpa(texts.pop("file"), max_dimension=largest), given, limits)
    request = SolveRequest.read(*_json(texts.pop("file"), limits, "the file"))
    options = (request.options or given).model_copy(update=given.given())
    return _validated(request.problem.build(), options, limits)


def _texts(parts: dict[str, Part], room: int) -> dict[str, str]:
    """The text of each part, which is taken out of `parts` so that its bytes are freed."""
    texts = {}
    for name in list(parts):
        texts[name] = decode(decompressed(parts.pop(name).content, room))
        room -= len(texts[name])
    return texts


def _json(text: str, limits: Limits, name: str = "the request") -> tuple[Any, SizeBudget]:
    return jsontext.loads(text, limits, name), SizeBudget(limits, len(text))


def _json_field(model: type[Model], texts: dict[str, str], name: str, limits: Limits) -> Model:
    return model.read(*_json(texts.get(name, "{}"), limits, name), name)


def _validated(problem: Problem, given: SolveOptions, limits: Limits) -> ParsedRequest:
    values = dict(given) | {"time_limit": min(given.time_limit, limits.max_time_limit)}
    if "time_limit" in given.model_fields_set and given.time_limit > limits.max_time_limit:
        raise FieldError(
            ["options", "time_limit"],
            f"{given.time_limit:g}",
            f"at most {limits.max_time_limit:g} seconds ({limit_name('max_time_limit')})",
        )
    warm_job = given.warm_start if isinstance(given.warm_start, str) else None
    options = Options(**values | {"warm_start": None if warm_job else given.warm_start})
    _check_method(options)
    try:
        catalogue.admit(problem, options, limits.max_solver_bytes)
    except TooLargeError as error:
        raise TooLargeError(f"{error} ({limit_name('max_solver_bytes')} sets the limit)") from None
    return ParsedRequest(problem, options, warm_job)


def _check_method(options: Options) -> None:
    """Hold the method's name and `params` to the same strictness as the rest of a request."""
    if options.method == catalogue.AUTO:
        return
    if options.method not in catalogue.NAMES:
        names = one_of((catalogue.AUTO, *catalogue.NAMES), options.method)
        raise FieldError(["options", "method"], describe(options.method), names)
    model = catalogue.find(options.method).params
    for name in options.params:
        if name not in model.model_fields:
            known = one_of(list(model.model_fields), name) if model.model_fields else "none"
            found = f"not a parameter of {options.method}"
            raise FieldError(["options", "params", name], found, known)
    try:
        model.model_validate(options.params, strict=True)
    except ValidationError as error:
        raise first_error(error, "options", "params") from None
