"""The job store and the processes that work through it."""
