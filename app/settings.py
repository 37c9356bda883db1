"""Every flag and limit of the server. Each is also a `CONESERVE_*` environment variable."""

import ipaddress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SecretStr
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from workers import jobs as store


def _split(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value


_Keys = Annotated[tuple[SecretStr, ...], NoDecode, BeforeValidator(_split)]
_Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]


class Limits(BaseSettings):
    """What one request, one job and one key may take. The defaults are above real use."""

    model_config = SettingsConfigDict(
        env_prefix="CONESERVE_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    max_body_bytes: int = Field(default=2**30, gt=0)
    """The size of a request, both as sent and after decompression. The default admits an LP with
    ten million nonzeros written as JSON lists."""
    max_nesting: int = Field(default=32, ge=8, le=200)
    """How deep JSON lists and objects may nest. Any valid request fits the lower bound. The parser
    recurses, so the upper bound keeps it within Python's stack."""
    max_json_values: int = Field(default=30_000_000, gt=0)
    """The JSON values of a request, not counting those in long lists of plain numbers. Each
    becomes a Python object, so this bounds the memory of parsing."""
    max_dimension: int = Field(default=50_000_000, gt=0, lt=2**31)
    """Any declared number of rows, columns or constraints. The default keeps a vector to 400 MB,
    and the upper bound keeps indices within 32 bits."""
    max_solver_bytes: int = Field(default=8 * 2**30, gt=0)
    """A method's estimate of its own memory. It refuses a solve that would exhaust an ordinary
    worker before the kernel has to kill it."""
    max_time_limit: float = Field(default=86_400.0, gt=0)
    """The largest `time_limit`, in seconds, so that no job holds a worker for more than a day."""
    max_trace_points: int = Field(default=store.Limits.trace_points, ge=2)
    max_trace_numbers: int = Field(default=store.Limits.trace_numbers, ge=0)
    """The numbers that `trace_iterates` may record in one job."""
    max_queued_jobs: int = Field(default=store.Limits.queued_jobs, gt=0)
    """The queued jobs of one key."""
    retention_seconds: float = Field(default=store.Limits.retention_seconds, gt=0)
    """How long a job is kept after it ends."""
    unserved_seconds: float = Field(default=store.Limits.unserved_seconds, gt=0)
    """How long a job waits while no worker could take it, before it fails."""
    gpu_threshold: int = Field(default=store.Limits.gpu_threshold, ge=0)
    """The problem size, in numbers that a step touches, from which `auto` prefers a GPU."""
    quick_size: int = Field(default=store.Limits.quick_size, ge=0)
    """The problem size, in the same numbers, up to which a job starts in the quick lane."""
    max_store_bytes: int | None = Field(default=None, gt=0, lt=2**53)
    """The cap on the memory of all stored jobs. At the cap the oldest ended jobs are evicted."""
    default_store_bytes: int | None = Field(default=None, gt=0, lt=2**53)
    """The cap while that is unset, which spares the jobs that were stored before there was one.
    Unset too, it is fitted to the machine of the store."""

    def for_store(self) -> store.Limits:
        return store.Limits(
            solver_memory=self.max_solver_bytes,
            trace_points=self.max_trace_points,
            trace_numbers=self.max_trace_numbers,
            retention_seconds=self.retention_seconds,
            queued_jobs=self.max_queued_jobs,
            gpu_threshold=self.gpu_threshold,
            unserved_seconds=self.unserved_seconds,
            quick_size=self.quick_size,
            store_bytes=self.max_store_bytes,
            default_store_bytes=self.default_store_bytes,
        )


class Settings(Limits):
    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    data_dir: Path = Field(default_factory=lambda: Path.home() / ".local/share/coneserve")
    """Where the embedded Valkey keeps its data."""
    workers: int = Field(default=1, ge=0)
    no_quick_lane: bool = False
    """Do without the second solver process that the first worker keeps free for small jobs."""
    redis_url: str | None = Field(default=None, repr=False)
    """An outside Redis or Valkey. Unset, an embedded one is started."""

    api_keys: _Keys = ()
    allow_unauthenticated: bool = False
    """Listen beyond loopback although there are no keys."""
    cors_origins: _Names = ()
    """Web origins, such as `https://app.example.com`, whose pages may call the API."""
    allowed_hosts: _Names = ()
    """Domain names by which a server without keys may be addressed."""

    log_level: Literal["debug", "info", "warning", "error"] = "info"

    def check_exposure(self) -> None:
        """Raise `ValueError` if these settings would open the server to anyone by accident."""
        if not (self.api_keys or self.allow_unauthenticated or _is_loopback(self.host)):
            raise ValueError(
                f"host {self.host!r} is reachable from other machines and there are no API keys; "
                "set CONESERVE_API_KEYS, or pass --allow-unauthenticated to let anyone in"
            )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def limit_name(field: str) -> str:
    """The environment variable that sets a limit, by which error messages name it."""
    return f"CONESERVE_{field.upper()}"
