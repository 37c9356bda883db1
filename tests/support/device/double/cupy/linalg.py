from . import _functions


def __getattr__(name):
    return _functions.find("cupy.linalg", name)
