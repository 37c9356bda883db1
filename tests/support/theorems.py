"""Follows the printed steps, and makes sure that a test of a theorem can fail."""

import functools
from typing import NamedTuple

import numpy as np
import pytest

from solver_core.backends import open_backend
from solver_core.descent.box import InteriorBoxModel
from solver_core.descent.model import Point
from solver_core.descent.simplex import SimplexModel
from solver_core.method import Context
from solver_core.methods import potential_prox

CONTEXT = Context(open_backend("cpu"), 1e-6)
BREAKS = {"a thousandth as long": 1e-3, "backwards": -1.0}


def falsifiable(*steps):
    """Run a test as it stands, and on seed 0 also require that it fails with each step broken.

    Each of `steps` is a module, the name of its step function, and a function that changes the
    length of that step by a factor.
    """

    def decorate(test):
        @functools.wraps(test)
        def run(**arguments):
            test(**arguments)
            for how, factor in BREAKS.items() if arguments["seed"] == 0 else ():
                with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
                    for module, name, broken in steps:
                        patch.setattr(module, name, broken(getattr(module, name), factor))
                    try:
                        test(**arguments)
                    except AssertionError:
                        continue
                pytest.fail(f"the test still passes with a step that is {how}")

        return run

    return decorate


def moves(argument):
    """Breaks a step that returns the next x, and has the last x or point as that argument."""

    def broken(step, factor):
        def changed(*arguments):
            x = getattr(arguments[argument], "x", arguments[argument])
            found = step(*arguments)
            if isinstance(found, tuple):
                return x + factor * (found[0] - x), *found[1:]
            return x + factor * (found - x)

        return changed

    return broken


class Record(NamedTuple):
    at: Point
    gap: float
    potential: float


def potential_stepper(method, problem, **params):
    """The stepper of a potential method's module on a box or simplex problem, and its start."""
    params = method.METHOD.params(**{"step": "theory"} | params)
    if problem.kind == "simplex":
        model = SimplexModel(problem, params, CONTEXT)
    else:
        ye = method is not potential_prox
        model = InteriorBoxModel(problem, params, CONTEXT, np.inf if ye else 1, damped=ye)
    at = model.evaluate(model.start)
    return (method.Printed if params.step == "theory" else method.Practical)(model, params, at), at


def records(stepper, at):
    """The start and every later iterate, each checked to be strictly within its bounds."""
    model = stepper.model
    while True:
        assert np.all(model.bounds[0] < at.x)
        assert np.all(at.x < model.bounds[1:])
        assert model.summed is None or abs(model.summed @ at.x - 1) < 1e-9
        yield Record(at, stepper.gap, stepper.potential(at))
        at = stepper.step(at)
