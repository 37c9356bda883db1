"""Parses and validates the body of a request, giving a problem and options for the solver."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import IO, Any, TypeVar

from pydantic import ValidationError

from app import jsontext
from app.faults import FieldError, describe, first_error, one_of, shorten
from app.schemas.base import RequestModel, SizeBudget
from app.schemas.problems import NetworkSettings
from app.schemas.requests import FORM_FIELDS, SolveOptions, SolveRequest
from app.settings import Limits, limit_name
from app.uploads import Part, decompressed, form_parts, workbook_size
from solver_core import catalogue
from solver_core.errors import ProblemError, TooLargeError
from solver_core.formats import detect, is_table, read_text
from solver_core.formats.sensors import read_files
from solver_core.formats.text import decode
from solver_core.formats.workbook import is_workbook
from solver_core.options import Options
from solver_core.problems import Problem

Model = TypeVar("Model", bound=RequestModel)

_LOGS = ("ranges", "differences", "signals")
_TABLES = ("file", "anchors", *_LOGS)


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
    return _validated(request.problem.build(), request.options, limits)


def from_form(body: IO[bytes], boundary: bytes, limits: Limits) -> ParsedRequest:
    parts = form_parts(decompressed(body.read(), limits.max_body_bytes), boundary, FORM_FIELDS)
    name = next((parts[field].file_name for field in ("file", *_LOGS) if field in parts), None)
    texts, workbooks = _contents(parts, limits.max_body_bytes)
    given = _json_field(SolveOptions, texts, "options", limits)
    if "file" in texts and not _is_network(texts):
        parsed = _from_file(texts, workbooks, given, limits)
    else:
        parsed = _validated(_network(texts, workbooks, limits), given, limits)
    return replace(parsed, file_name=name and shorten(name, 200))


def _is_network(texts: dict[str, str]) -> bool:
    """Whether `file` is a table. Beside anchors or settings, any text of no other format is."""
    if is_table(texts["file"]):
        return True
    try:
        kind = detect(texts["file"])
    except ProblemError:
        return "anchors" in texts or "problem" in texts
    # A row of numeric ids starts as SDPA does, and a title such as `min` as the LP format does.
    return kind in ("sdpa", "lp") and "anchors" in texts


def _network(texts: dict[str, str], workbooks: dict[str, bytes], limits: Limits) -> Problem:
    files = {name: content for name, content in (texts | workbooks).items() if name in _TABLES}
    if files.keys() <= {"anchors"}:
        expected = "file, or anchors with ranges, differences or signals"
        raise FieldError(["ranges" if files else "file"], "missing or empty", expected)
    settings = _json_field(NetworkSettings, texts, "problem", limits)
    return read_files(files, **settings.given())


def _from_file(
    texts: dict[str, str], workbooks: dict[str, bytes], given: SolveOptions, limits: Limits
) -> ParsedRequest:
    if others := sorted({*texts, *workbooks} - {"file", "options"}):
        raise FieldError(others[:1], "given beside file", "it only for a network in tables")
    if detect(texts["file"]) != "json":
        largest = SizeBudget(limits, len(texts["file"])).dimension
        return _validated(read_text(texts.pop("file"), largest), given, limits)
    request = SolveRequest.read(*_json(texts.pop("file"), limits, "the file"))
    options = (request.options or given).model_copy(update=given.given())
    return _validated(request.problem.build(), options, limits)


def _contents(parts: dict[str, Part], room: int) -> tuple[dict[str, str], dict[str, bytes]]:
    """The texts and the workbooks. Each is taken out of `parts`, so that its bytes are freed."""
    texts, workbooks = {}, {}
    for name in list(parts):
        content = parts.pop(name).content
        if not (name in _TABLES and is_workbook(content)):
            content = decompressed(content, room)
        if name in _TABLES and is_workbook(content):
            room -= workbook_size(content, room)
            workbooks[name] = content
        else:
            texts[name] = decode(content)
            room -= len(texts[name])
    return texts, workbooks


def _json(text: str, limits: Limits, name: str = "the request") -> tuple[Any, SizeBudget]:
    return jsontext.loads(text, limits, name), SizeBudget(limits, len(text))


def _json_field(model: type[Model], texts: dict[str, str], name: str, limits: Limits) -> Model:
    return model.read(*_json(texts.get(name, "{}"), limits, name), name)


def _validated(problem: Problem, given: SolveOptions | None, limits: Limits) -> ParsedRequest:
    if given is None or not given.model_fields_set:
        options, warm_job = _default_options(limits.max_time_limit), None
    else:
        options, warm_job = _options(given, limits.max_time_limit)
    try:
        catalogue.admit(problem, options, limits.max_solver_bytes)
    except TooLargeError as error:
        raise TooLargeError(f"{error} ({limit_name('max_solver_bytes')} sets the limit)") from None
    return ParsedRequest(problem, options, warm_job)


@lru_cache(maxsize=1)
def _default_options(max_time_limit: float) -> Options:
    return _options(SolveOptions(), max_time_limit)[0]


def _options(given: SolveOptions, max_time_limit: float) -> tuple[Options, str | None]:
    """The solver's options, and the id of the job that they name as a warm start."""
    values = vars(given) | {"time_limit": min(given.time_limit, max_time_limit)}
    if "time_limit" in given.model_fields_set and given.time_limit > max_time_limit:
        raise FieldError(
            ["options", "time_limit"],
            f"{given.time_limit:g}",
            f"at most {max_time_limit:g} seconds ({limit_name('max_time_limit')})",
        )
    warm_job = given.warm_start if isinstance(given.warm_start, str) else None
    options = Options(**values | {"warm_start": None if warm_job else given.warm_start})
    _check_method(options)
    return options, warm_job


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
