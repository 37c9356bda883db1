"""The steps of `coneserve solve`: connect to a server, follow the job, and write the results."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import typer

import coneserve
from app.cli import outputs
from app.cli.exits import OF_STATUS, Exit, fail
from app.cli.service import startup
from app.cli.summary import summary
from coneserve import Client, ConeserveError, Job, Solution, Upload

_CANCEL_SECONDS = 30  # the longest grace that a worker gives a cancelled solve before killing it
_OF_ERROR: dict[type[ConeserveError], Exit] = {  # the most specific class applies
    ConeserveError: Exit.FAILED,
    coneserve.InputError: Exit.BAD_INPUT,
    coneserve.NotFoundError: Exit.BAD_INPUT,
    coneserve.ConflictError: Exit.BAD_INPUT,
    coneserve.AuthenticationError: Exit.NO_SERVER,
    coneserve.UnavailableError: Exit.NO_SERVER,
    coneserve.JobCancelledError: Exit.CANCELLED,
    coneserve.WaitTimeoutError: Exit.CANCELLED,
}


@contextmanager
def connection(url: str | None, api_key: str | None, device: str | None) -> Iterator[Client]:
    """A client of the server at `url`, or of a temporary one. Its errors end the command."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        try:
            yield stack.enter_context(Client(url or _temporary(stack, device), api_key))
        except KeyboardInterrupt:
            fail(Exit.CANCELLED, "interrupted")
        except ConeserveError as error:
            fail(_exit_code(error), f"{error}{_advice(error) if url else ''}")


def _exit_code(error: ConeserveError) -> Exit:
    if error.job_id and isinstance(error, coneserve.NotFoundError):
        return Exit.FAILED  # the job went while it was followed, through no fault of the input
    return next(_OF_ERROR[kind] for kind in type(error).__mro__ if kind in _OF_ERROR)


def _temporary(stack: ExitStack, device: str | None) -> str:
    from app.launcher import temporary_server

    with startup():
        return stack.enter_context(temporary_server(device="cuda" if device == "cuda" else "cpu"))


def _advice(error: ConeserveError) -> str:
    if error.status_code == 401:
        return " (pass --api-key, or set CONESERVE_API_KEY)"
    if error.job_id and isinstance(error, coneserve.UnavailableError):
        return f"; the job is kept, and --job {error.job_id} takes it up again"
    return ""


def start(
    client: Client, problem: Upload | str, options: dict[str, Any], output: Path | None
) -> Job:
    """Submit the files or find the job, and make sure that `output` can hold its solution."""
    job = client.job(problem) if isinstance(problem, str) else _submit(client, problem, options)
    if output and (reason := outputs.format_mismatch(output, job.info.problem_type)):
        if isinstance(problem, Upload):
            job.delete()
        fail(Exit.BAD_INPUT, reason)
    return job


def _submit(client: Client, problem: Upload, options: dict[str, Any]) -> Job:
    try:
        return client.submit(problem, **options)
    except coneserve.InputError as error:
        if "file" in problem.files and (error.document or {}).get("field") == "problem":
            name = next(iter(problem.settings)).replace("_", "-")
            fail(Exit.BAD_INPUT, f"--{name} is for a network in CSV files or workbooks")
        raise


def follow(job: Job, progress: bool) -> Solution:
    """Wait for the solution. The first Ctrl-C cancels the job and waits for its best point."""
    try:
        return job.result(progress=progress)
    except KeyboardInterrupt:
        job.cancel()
        return job.result(_CANCEL_SECONDS)


def write_results(
    job: Job, solution: Solution, as_json: bool, output: Path | None, plot: Path | None, kept: bool
) -> NoReturn:
    """Write the files, print the solution and exit. A failed write does not stop the others.

    `kept` says that the server outlives the command, so that the job can be continued.
    """
    faults = []
    for path, write in ((output, outputs.write), (plot, partial(_draw, job))):
        try:
            if path:
                write(solution, path)
        except OSError as error:
            faults.append(f"cannot write {path}: {error.strerror}")
        except ConeserveError as error:
            faults.append(f"cannot read the trace for {path}: {error}")
    print(outputs.as_json(solution) if as_json else summary(solution, job.id if kept else None))
    if faults:
        fail(Exit.FAILED, "; ".join(faults))
    raise typer.Exit(OF_STATUS[solution.status])


def _draw(job: Job, solution: Solution, path: Path) -> None:
    if "sensors" in solution:
        coneserve.plot_map(solution, path)
    else:
        coneserve.plot_trace(job.trace(), path)
