"""What replies hold. The store keeps solutions as JSON, so these mostly serve to describe them."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from app.schemas.solutions import Reply, Solution, SolutionSummary, TracePoint
from solver_core.options import Device
from workers.jobs import State

ProblemType = Literal["lp", "qp", "conic", "box", "simplex", "sdp", "sensor_network", "feasibility"]


class Job(Reply):
    id: str
    state: State
    problem_type: ProblemType
    method: str
    """As asked for. The solution names the one that produced it."""
    name: str | None
    """The name of the uploaded file."""
    created_at: datetime
    started_at: datetime | None
    ended_at: datetime | None
    attempts: int
    """How many times a worker has started it."""
    error: str | None
    """Why it failed."""
    progress: TracePoint | None
    """The last trace point."""
    solution: Solution | SolutionSummary | None
    """The whole solution when it is under 1 MB, else its scalar fields."""
    solution_complete: bool
    """Whether `solution` is the whole of it."""
    ahead: int | None
    """While it is queued, how many jobs of its lane would start before it."""
    compiling: bool
    """It is running, but waits for the compiler. That time does not count against its limit."""


class JobPage(Reply):
    jobs: list[Job]
    next: int | None
    """The `cursor` of the following page, if there is one."""
    total: int


class Trace(Reply):
    points: list[TracePoint]
    next: int
    """The `after` that gives the points to come."""


class MethodEntry(Reply):
    name: str
    summary: str
    problem_types: list[str]
    devices: list[Device]
    params: dict[str, Any]
    """The JSON Schema of this method's `params`."""


class MethodList(Reply):
    methods: list[MethodEntry]


class Health(Reply):
    status: Literal["ok"]


class Worker(Reply):
    name: str
    device: str
    """`cpu` or `cuda:N`."""
    ready: bool
    """It can take a job."""
    busy: bool
    compiled: bool
    """It has nothing left to compile."""
    quick_lane: bool
    """It keeps a second solver process free for small jobs."""


class StoreUsage(Reply):
    used_bytes: int
    max_bytes: int
    """The cap, at which the oldest ended jobs are evicted."""
    active_bytes: int
    """The part of `used_bytes` that waiting and running jobs take."""
    inherited_bytes: int
    """The part that is from before the store had a cap. Only a cap that was set evicts it."""


class Readiness(Reply):
    ready: bool
    workers: list[Worker]
    queued: dict[str, int] = Field(default_factory=dict)
    """Jobs by device: `cpu` and `cuda`. Absent, like the rest, while the store is down."""
    queued_quick: int = 0
    """How many of the `cpu` jobs wait in the quick lane."""
    running: int = 0
    store: StoreUsage | None = None


class ProblemDetails(Reply):
    """An error, as in RFC 9457. The members after `detail` are there when they apply."""

    type: str
    title: str
    status: int
    detail: str
    field: str | None = None
    """The path to the field at fault, such as `problem.A.row`."""
    index: list[int] | None = None
    """The place within that field."""
    line: int | None = None
    """The line of the file."""
    found: str | None = None
    expected: str | None = None


class NotReady(ProblemDetails, Readiness):
    """A problem document that also holds the state of the queue and the workers."""
