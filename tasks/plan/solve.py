"""The day's three plans."""

import logging
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scheduling import Plan, solve_dispatch, solve_tailored
from scheduling.delivery import DeliveryPlan, Planner, deliver, hold_cap, hold_flat
from scheduling.delivery.promise_band import sample_asked
from scheduling.menus.solve import solve_paper_menu
from tasks.inputs.day import DayInputs
from tasks.plan.pose import DayProblem

logger = logging.getLogger(__name__)

# What a plan would deliver is estimated from a sample of at most this many of the homes asked.
SAMPLE_HOMES = 20_000


@dataclass(frozen=True, eq=False)
class Solved:
    """A plan, and `offset_f` (N, tau): the change of setpoint that it asks, positive upwards.

    `dynamic_kwh` (horizon,) is the fleet's reduction under the dynamic model, whichever model made the plan.
    """

    plan: Plan
    offset_f: NDArray[np.float64]
    seconds: float
    dynamic_kwh: NDArray[np.float64]


@dataclass(frozen=True)
class Unsolved:
    warning: str


def solve_plan(name: str, inputs: DayInputs, posed: DayProblem) -> Solved | Unsolved:
    """Solve the tailored, fixed or dispatch plan.

    The first two are only for comparison, so their failure returns `Unsolved` instead of raising.
    """
    started = time.perf_counter()
    try:
        plan, offset_f = {"tailored": _tailored, "fixed": _fixed, "dispatch": _dispatch}[name](inputs, posed)
    except Exception as error:
        if name == "dispatch":
            raise
        cause = str(error).rstrip(".") or type(error).__name__
        return Unsolved(
            f"The {name} plan could not be solved, and is left out: {cause}. The dispatch plan stands."
        )
    seconds = time.perf_counter() - started
    logger.info("Solved the %s plan with %s in %.1f s", name, plan.solver, seconds)
    if isinstance(plan, DeliveryPlan):
        return Solved(plan, offset_f, seconds, plan.expected_kwh)
    sample, sample_f, weight = sample_asked(posed.planner.homes, offset_f, SAMPLE_HOMES)
    saved = deliver(sample, sample_f, posed.planner.model).saved_kwh
    return Solved(plan, offset_f, seconds, weight * saved.sum(axis=0, dtype=np.float64))


def _tailored(inputs: DayInputs, posed: DayProblem) -> tuple[Plan, NDArray[np.float64]]:
    plan = solve_tailored(posed.problem, inputs.settings.solver.qp)
    return plan, inputs.settings.effort.step_f * plan.effort * posed.direction


def _fixed(inputs: DayInputs, posed: DayProblem) -> tuple[Plan, NDArray[np.float64]]:
    solver = inputs.settings.solver
    plan = solve_paper_menu(
        posed.problem, method=solver.method, epsilon=solver.epsilon, max_homes=solver.max_homes
    )
    # In an hour of a block that has no response, move the setpoint the same way as in its other hours.
    prevailing = np.where((plan.effort * posed.problem.mean * posed.direction).sum(axis=1) < 0, -1, 1)
    direction = np.where(posed.direction, posed.direction, prevailing[:, None])
    return plan, inputs.settings.effort.step_f * plan.effort * direction


def _dispatch(inputs: DayInputs, posed: DayProblem) -> tuple[Plan, NDArray[np.float64]]:
    settings, planner = inputs.settings, posed.planner
    if settings.response.model == "steady":
        held = settings.goal.held_window
        steady = solve_dispatch(
            posed.problem,
            planner.contract,
            step_f=planner.step_f,
            direction=posed.direction,
            allowed=held.on(inputs.day) if held else planner.allowed,
        )
        return steady, np.where(steady.effort > 0, steady.offset_f[:, None], 0.0)
    plan = follow_goal(planner, inputs, posed)
    return plan, plan.offset_f


def follow_goal(planner: Planner, inputs: DayInputs, posed: DayProblem) -> DeliveryPlan:
    """Return the plan that `planner` makes for the day's goal or cap."""
    goal = inputs.settings.goal
    if goal.cap_kw is not None and posed.system_kw is not None:
        return hold_cap(planner, posed.system_kw, goal.cap_kw - posed.cap_margin_kw, inputs.penalty.max())
    if goal.held_window:
        return hold_flat(planner, goal.held_window.on(inputs.day), posed.goal_kwh.max(), goal.overshoot)
    return planner.follow(posed.goal_kwh, inputs.penalty, goal.overshoot)
