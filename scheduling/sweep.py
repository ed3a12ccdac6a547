"""The paper's analyses: cost and enrolment against the budget (figure 6) and programme size (figure 7)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from scheduling.menus.solve import solve_fixed, solve_paper_menu
from scheduling.problem import Plan, Problem
from scheduling.tailored.solve import solve_tailored

__all__ = ["BudgetPoint", "Outcome", "SizePoint", "cost_by_size", "critical_budget", "sweep_budgets"]


@dataclass(frozen=True)
class Outcome:
    """A plan's figures, without its efforts."""

    cost: float
    lower_bound: float
    enrolled: int
    enrolled_above_half: int


@dataclass(frozen=True)
class BudgetPoint:
    """Tailored schedules and the paper's fixed menu at one budget."""

    budget: float
    no_action_cost: float
    tailored: Outcome
    fixed: Outcome


@dataclass(frozen=True)
class SizePoint:
    """The plan found for a programme of at most `size` homes."""

    size: int
    cost: float
    lower_bound: float
    enrolled: int


def with_budget(problem: Problem, budget: float) -> Problem:
    """Return the problem with the same budget for every home, except that a budget of 0 stays 0."""
    return replace(problem, budget=np.where(problem.budget > 0, budget, 0.0))


def sweep_budgets(
    problem: Problem, budgets: Iterable[float] = range(1, 21), *, method: str = "refined"
) -> list[BudgetPoint]:
    """Solve both of the paper's problems at each budget; `method` is that of `solve_fixed`."""
    points = []
    for budget in budgets:
        varied = with_budget(problem, budget)
        tailored = _outcome(solve_tailored(varied, "dual"), varied)
        fixed = _outcome(solve_paper_menu(varied, method=method), varied)
        points.append(BudgetPoint(float(budget), problem.no_action_cost, tailored, fixed))
    return points


def critical_budget(
    points: Sequence[BudgetPoint], *, plan: Literal["tailored", "fixed"] = "tailored", tolerance: float = 0.01
) -> float | None:
    """Return the least budget at which the plan costs at most `tolerance` times the no-action cost.

    The result is None if no budget in `points` is enough.
    """
    enough = (
        point.budget for point in points if getattr(point, plan).cost <= tolerance * point.no_action_cost
    )
    return min(enough, default=None)


def cost_by_size(
    problem: Problem, menu: ArrayLike | Sequence[ArrayLike], sizes: Iterable[int], *, method: str = "refined"
) -> list[SizePoint]:
    """Run `solve_fixed` with each size as its `max_homes`, and return the results by ascending size."""
    points: list[SizePoint] = []
    for size in sorted(sizes):
        plan = solve_fixed(problem, menu, method, max_homes=size)
        cost, enrolled = plan.cost, plan.enrolled
        # A larger programme can always do what a smaller one did.
        if points and points[-1].cost < cost:
            cost, enrolled = points[-1].cost, points[-1].enrolled
        points.append(SizePoint(int(size), cost, min(plan.lower_bound, cost), enrolled))
    return points


def _outcome(plan: Plan, problem: Problem) -> Outcome:
    return Outcome(plan.cost, plan.lower_bound, plan.enrolled, plan.enrolled_above_half(problem.budget))
