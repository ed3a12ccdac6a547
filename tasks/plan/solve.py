"""The day's three plans."""

import logging
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scheduling import Contract, Plan, SolverFailedError, solve_dispatch, solve_tailored
from scheduling.menus.solve import solve_paper_menu
from tasks.errors import RunError
from tasks.inputs.day import DayInputs
from tasks.plan.pose import DayProblem

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Solved:
    """A plan, and `offset_f` (N, tau): the change of setpoint that it asks, positive upwards."""

    plan: Plan
    offset_f: NDArray[np.float64]
    seconds: float


def solve_plan(name: str, inputs: DayInputs, posed: DayProblem) -> Solved:
    """The tailored, fixed or dispatch plan."""
    started = time.perf_counter()
    try:
        plan, offset_f = {"tailored": _tailored, "fixed": _fixed, "dispatch": _dispatch}[name](inputs, posed)
    except SolverFailedError as error:
        raise RunError(f"The {name} plan could not be solved: {error}") from error
    seconds = time.perf_counter() - started
    logger.info("Solved the %s plan with %s in %.1f s", name, plan.solver, seconds)
    return Solved(plan, offset_f, seconds)


def _tailored(inputs: DayInputs, posed: DayProblem) -> tuple[Plan, NDArray[np.float64]]:
    plan = solve_tailored(posed.problem, inputs.settings.solver.qp)
    return plan, inputs.settings.effort.step_f * plan.effort * posed.direction


def _fixed(inputs: DayInputs, posed: DayProblem) -> tuple[Plan, NDArray[np.float64]]:
    solver = inputs.settings.solver
    plan = solve_paper_menu(
        posed.problem, method=solver.method, epsilon=solver.epsilon, max_homes=solver.max_homes
    )
    # A block may cover an hour without response, where the setpoint goes the way of the block's other hours.
    prevailing = np.where((plan.effort * posed.problem.mean * posed.direction).sum(axis=1) < 0, -1, 1)
    direction = np.where(posed.direction, posed.direction, prevailing[:, None])
    return plan, inputs.settings.effort.step_f * plan.effort * direction


def _dispatch(inputs: DayInputs, posed: DayProblem) -> tuple[Plan, NDArray[np.float64]]:
    terms = inputs.settings.contract
    plan = solve_dispatch(
        posed.problem,
        Contract(**terms.model_dump(exclude={"allowed_hours", "program_id"})),
        step_f=inputs.settings.effort.step_f,
        direction=posed.direction,
        allowed=np.isin(inputs.day.index.hour, terms.allowed_hours),
    )
    return plan, np.where(plan.effort > 0, plan.offset_f[:, None], 0.0)
