"""What the store and the processes around it raise. Every message is meant for the user."""


class StoreError(Exception):
    """The store could not do what was asked."""


class UnavailableError(StoreError):
    """Redis is down, loading or not answering. Asking again later is safe."""


class StorageFullError(UnavailableError):
    """Redis has no disk or memory left for the write."""


class FormatError(StoreError):
    """Stored data is damaged, or was written by a later version."""


class JobNotFoundError(StoreError):
    """No job has this id, or it belongs to another owner."""


class NoSolutionError(StoreError):
    """The job has not ended, or has ended without a solution."""


class IdempotencyError(StoreError):
    """The idempotency key was used before, for another request."""


class QueueFullError(StoreError):
    """The owner has as many queued jobs as the limit allows."""


class JobTooLargeError(StoreError):
    """The job alone is larger than the store's cap."""


class NoGpuError(StoreError):
    """The job asks for `cuda`, and no GPU worker is connected."""


class StartupError(Exception):
    """A server or worker cannot run: its folder or port is in use, or its device is missing."""
