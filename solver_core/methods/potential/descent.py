"""One run of a method's steps on one model."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from solver_core.arrays import Vector
from solver_core.backends import Backend
from solver_core.methods.potential import skajaa, ye
from solver_core.methods.potential.model import TINY, Model, State, evaluate, tangent_fall
from solver_core.methods.potential.params import PotentialParams, ProxParams

CENTRALITY = 0.25
"""α of Ye's Lemma 4. A dual step is proved to lower the potential for any α below ½."""

_DEPTH = 20
_WEIGHT = 2.0

Steps = Literal["primal", "primal_dual", "prox"]


@dataclass(frozen=True)
class Rule:
    """Which steps to take."""

    steps: Steps
    params: PotentialParams

    @property
    def theory(self) -> bool:
        return self.params.step == "theory"

    @property
    def accelerated(self) -> bool:
        asked = self.params.accelerated if isinstance(self.params, ProxParams) else None
        return not self.theory if asked is None else asked

    @property
    def depth(self) -> int:
        """The most products with the Hessian that a step takes."""
        return _DEPTH if self.steps == "primal_dual" and not self.theory else 1

    def weight(self, barriers: float) -> float:
        """ρ. The printed value is the least that the proofs allow."""
        count = max(barriers, 1.0)
        return count + math.sqrt(count) if self.theory else _WEIGHT * count


class Descent:
    def __init__(self, rule: Rule, model: Model, start: Vector, backend: Backend) -> None:
        self.rule, self.model, self._backend = rule, model, backend
        z = backend.to_device(start)
        value, gradient = evaluate(model.objective, z, 1.0)
        gap = value - model.floor
        if not (model.floor_is_minimum or (rule.theory and math.isfinite(gap))):
            gap = min(gap, tangent_fall(model, z, gradient))
        self.state = State(z, gradient, value, max(gap, TINY), np.zeros_like(z), np.zeros_like(z))
        if rule.theory and rule.steps == "primal_dual":
            self._centre_the_dual()

    def advance(self, steps: int) -> None:
        rule, model, compiled = self.rule, self.model, self._backend.compile
        if rule.steps == "prox":
            # Skajaa's λ is γ/2, and he takes it to be at least 1.
            step = 1 / (max(model.lipschitz, 2.0) if rule.theory else model.lipschitz)
            self.state = compiled(skajaa.prox_steps)(
                model, self.state, steps, step, rule.accelerated, not rule.theory
            )
        elif rule.theory:
            self.state = compiled(ye.printed_steps)(model, self.state, steps, self.threshold)
        else:
            state = compiled(ye.practical_steps)(model, self.state, steps, rule.depth)
            self.state = self._without_drift(state)

    @property
    def threshold(self) -> float:
        """The ‖p‖ below which the printed rule takes a dual step."""
        n = self.model.barriers
        return 1.0 if self.rule.steps == "primal" else CENTRALITY * (1 + CENTRALITY**2 / n) ** -0.5

    @property
    def potential(self) -> float:
        model, state = self.model, self.state
        primal = sum(map(ye.barrier, ye.nearness(model, state.z)))
        dual = state.dual_barrier if self.rule.steps == "primal_dual" else 0.0
        return model.weight * math.log(state.gap) - primal + dual

    def _without_drift(self, state: State) -> State:
        """Measure what the practical steps only update, and restore the sum on the simplex."""
        z, move, simplex = state.z, state.move, self.model.simplex
        if simplex[0]:
            z = z / (simplex @ z)
            move = move - (simplex @ move) * z
        value, gradient = evaluate(self.model.objective, z, 1.0)
        change = evaluate(self.model.objective, move, 0.0)[1]
        return state._replace(z=z, value=value, gradient=gradient, move=move, change=change)

    def _centre_the_dual(self) -> None:
        """Ye's (11): slacks so large that they are nearly central, whatever the gradient is."""
        model, state = self.model, self.state
        down, up = state.z - model.lower, model.upper - state.z
        spread = float(np.linalg.norm(state.gradient * np.minimum(np.minimum(down, up), 1.0)))
        level = 2 * spread / CENTRALITY + TINY
        if model.simplex[0]:
            slacks = state.gradient + level / float(down.min()) * model.simplex, 0.0 * state.z
        else:
            common = level / np.minimum(down, up)
            slacks = common + np.maximum(state.gradient, 0), common - np.minimum(state.gradient, 0)
        gap = dual_barrier = 0.0
        for slack, distance in zip(slacks, (down, up), strict=True):
            held = np.isfinite(distance)
            gap += float(slack[held] @ distance[held])
            dual_barrier += ye.barrier(slack[held])
        self.state = state._replace(gap=gap, dual_barrier=dual_barrier)
