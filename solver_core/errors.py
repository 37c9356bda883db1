"""What the solver core raises."""


class ProblemError(ValueError):
    """Bad input. The message is for the user: it names the field, index or line, and the cause."""


class TooLargeError(ProblemError):
    """Input past a limit, which the message names."""


class DeviceError(RuntimeError):
    """The GPU is missing or has failed. The process that saw this must not use it again."""


class DeviceMemoryError(DeviceError):
    """The problem does not fit on the GPU, which is otherwise sound."""
