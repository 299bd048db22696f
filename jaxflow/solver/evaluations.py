"""The cost of a flow: how often a solver forms a right-hand side or a rotation."""

from typing import NamedTuple

import diffrax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxflow.solver.steppers import Stepper

UNCOUNTED = -1
"""The evaluations of a flow for which they are not known."""


class StepCost(NamedTuple):
    """The evaluations of one solver."""

    each_step: int
    """The evaluations of a step, accepted or rejected, or ``UNCOUNTED`` if they vary."""
    each_start: int = 0
    """The evaluations before the first step, and again after each saved point."""

    def total(self, steps: Int[Array, ""], starts: Int[Array, ""]) -> Int[Array, ""]:
        if self.each_step == UNCOUNTED:
            return jnp.full_like(steps, UNCOUNTED)
        return self.each_step * steps + self.each_start * starts


def cost_of(solver: diffrax.AbstractSolver) -> StepCost:
    """The evaluations of ``solver``. An implicit one of diffrax iterates, and is not counted."""
    if isinstance(solver, Stepper):
        return StepCost(solver.evaluations_in_step, solver.evaluations_at_start)
    tableau = solver.tableau if isinstance(solver, diffrax.AbstractERK) else None
    if isinstance(tableau, diffrax.ButcherTableau):
        reuses_last_stage = int(tableau.fsal)
        return StepCost(tableau.num_stages - reuses_last_stage, reuses_last_stage)
    if isinstance(solver, diffrax.Euler):
        return StepCost(1)
    return StepCost(UNCOUNTED)
