"""Explains why a plan misses its goal or leaves a feeder overloaded.

A limit is blamed if a plan without it does better.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from scheduling.delivery import DeliveryPlan, Planner
from scheduling.delivery.plan.flat import most_held_kw
from tasks.inputs.day import DayInputs
from tasks.plan.feeders import FeederLoads
from tasks.plan.pose import DayProblem
from tasks.plan.reach import TOLERANCE
from tasks.plan.solve import follow_goal
from tasks.text import figure_text

_NEARLY_ALL = 0.9
_CANNOT_SHED = "their homes cannot shed enough"
_IDLE_HOUR = (
    "In at least one of those hours, the homes that may be asked have no heating or cooling to shed. Choose "
    "another window or day, or widen the terms."
)


def obstacle(
    inputs: DayInputs, posed: DayProblem, plan: DeliveryPlan, meets_goal: Callable[[DeliveryPlan], bool]
) -> str:
    """Return a sentence that names the most likely reason why `plan` falls short of the goal."""
    planner, contract = posed.planner, inputs.settings.contract
    wanted = inputs.day.index.hour[(posed.goal_kwh > 0) & (inputs.penalty > 0)]
    if not set(wanted) <= set(contract.allowed_hours):
        return "The goal has hours that contract.allowed_hours leaves out."
    used_up = _limits_reached(planner, plan)
    if planner.feeders and meets_goal(follow_goal(replace(planner, feeders=None), inputs, posed)):
        shared = f", and share {' and '.join(used_up)} with it" if used_up else ""
        return f"It could be met but for the feeders' limits, which come first{shared}."
    if "contract.max_homes" in used_up:
        return "It asks as many homes as contract.max_homes allows."
    if "contract.max_schedules" in used_up:
        unlimited = replace(planner, contract=replace(planner.contract, max_schedules=None))
        if meets_goal(follow_goal(unlimited, inputs, posed)):
            return "It could be met with more schedules than contract.max_schedules allows."
    size = sum(mode.size for mode in planner.homes.modes) * (posed.problem.budget > 0)
    if not size.any():
        return "No home that responds to the weather may be asked: see the notes, and the premises' terms."
    if size[plan.effort.any(axis=1)].sum() >= _NEARLY_ALL * size.sum():
        resting = int(posed.terms[["held_out", "at_limit", "silent"]].any(axis=1).sum())
        return (
            "Nearly every home that can help is asked, so it takes more homes, wider terms or a lower goal."
            + f" Another {resting:,} are held out, at a season limit or not answering." * bool(resting)
        )
    if inputs.settings.goal.held_window:
        return "It takes more homes, wider terms or a lower goal."
    return (
        "Homes are to spare, but asking them would cost more than it gains, in snapback or under the "
        f"contract's terms{' and the limits of feeders' * bool(planner.feeders)}. Lower the penalty of the "
        "hours that follow, or widen the terms."
    )


def flat_obstacle(
    inputs: DayInputs, posed: DayProblem, plan: DeliveryPlan, meets_goal: Callable[[DeliveryPlan], bool]
) -> str:
    """Return sentences that say how much the fleet can hold, and why `plan` misses the flat goal."""
    goal, inside = inputs.settings.goal, posed.goal_kwh > 0
    if not inside.any():
        return _IDLE_HOUR
    held_kw = plan.expected_kwh[np.flatnonzero(inside)].min()
    most_kw = max(most_held_kw(posed.planner, inside), held_kw)
    said = f"The most that the fleet can hold is {figure_text(most_kw)} kW."
    if most_kw <= 0:
        return f"{said} {_IDLE_HOUR}"
    if most_kw >= (1 - TOLERANCE) * posed.goal_kwh.max():
        if not goal.held_window:
            return f"{said} The plan stops short at the prices in goal.penalty. Remove that to hold the goal."
        return (
            f"{said} But single homes are too large a step to follow this goal evenly. To shed at least "
            "the goal, set goal.overshoot = 0."
        )
    if inside.sum() > inputs.settings.contract.max_hours:
        said += " The window is longer than contract.max_hours, so homes must take turns."
    return f"{said} {obstacle(inputs, posed, plan, meets_goal)}"


def overload_warnings(
    inputs: DayInputs, posed: DayProblem, plan: DeliveryPlan, table: pd.DataFrame
) -> list[str]:
    """Return a warning for each cause of the overloads in `table`, the plan's table of feeders."""
    over = table[table["over"]]
    if over.empty or posed.feeder_loads is None:
        return []
    causes: dict[str, str] = {}
    for cause, planner in _relaxed_planners(inputs, posed, plan):
        if unexplained := [name for name in over["feeder"] if name not in causes]:
            causes |= dict.fromkeys(_relieved_by(planner, posed.feeder_loads, unexplained), cause)
    blamed = np.array([causes.get(name, _CANNOT_SHED) for name in over["feeder"]])
    return [
        f"{len(alike):,} feeder(s) stay over their limits, since {cause}. The worst is {worst['feeder']}, at "
        f"{figure_text(worst['planned_peak_kw'])} kW against {figure_text(worst['limit_kw'])}. feeders.csv "
        "lists them."
        for cause, alike in over.groupby(blamed, sort=False)
        for worst in [alike.iloc[0]]
    ]


def _limits_reached(planner: Planner, plan: DeliveryPlan) -> list[str]:
    """Return the names of the contract's fleet-wide limits that `plan` has reached."""
    contract, terms = planner.contract, []
    schedules = np.unique(plan.offset_f[plan.offset_f.any(axis=1)], axis=0) if contract.max_schedules else ()
    if contract.max_schedules and len(schedules) >= contract.max_schedules:
        terms.append("contract.max_schedules")
    if contract.max_homes is not None and plan.enrolled >= 0.98 * contract.max_homes:
        terms.append("contract.max_homes")
    return terms


def _relaxed_planners(
    inputs: DayInputs, posed: DayProblem, plan: DeliveryPlan
) -> Iterator[tuple[str, Planner]]:
    """Lift the day's limits cumulatively, yielding for each the words that blame it and the new planner."""
    planner, terms, contract = posed.planner, posed.terms, posed.planner.contract
    shared = _limits_reached(planner, plan) or ["contract.max_schedules"] * bool(contract.max_schedules)
    planner = replace(planner, contract=replace(contract, max_schedules=None, max_homes=None))
    if shared:
        yield f"their relief takes more than is allowed by {' and '.join(shared)}", planner
    if not np.all(planner.allowed):
        planner = replace(planner, allowed=None)
        yield "their relief takes hours that contract.allowed_hours leaves out", planner
    own_budget = inputs.premises.terms(terms.index, inputs.settings)["budget"]
    for column, why in (
        ("held_out", "are held out by contract.holdout"),
        ("at_limit", "are at a season limit"),
        ("silent", "have thermostats that look dead"),
    ):
        if terms[column].any():
            planner = replace(planner, budget=np.where(terms[column], own_budget, planner.budget))
            yield f"homes that could relieve them {why}", planner


def _relieved_by(planner: Planner, loads: FeederLoads, names: list[str]) -> list[str]:
    """Return the feeders in `names` that `planner` keeps within their limits when it has no other goal."""
    named = loads.names.isin(names)
    rows = np.flatnonzero(np.isin(loads.feeders.of_home, np.flatnonzero(named)))
    feeders = loads.feeders._replace(
        of_home=loads.feeders.of_home[rows], needed_kwh=loads.feeders.needed_kwh * named[:, None]
    )
    alone = replace(
        planner,
        homes=planner.homes.take(rows),
        budget=np.asarray(planner.budget)[rows],
        events_so_far=0,
        on_trial=False,
        feeders=feeders,
    )
    table = replace(loads, feeders=feeders).table(alone.follow(0.0, 0.0).saved_kwh)
    return list(table["feeder"][table["feeder"].isin(names) & ~table["over"]])
