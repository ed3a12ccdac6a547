"""The menu solver: the paper's greedy, or prices followed by swaps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from scheduling.menus.cohorts import choose_entries
from scheduling.menus.entries import OUT, Menus, keep_entries, paper_menus, read_menus
from scheduling.menus.greedy import greedy
from scheduling.menus.prices import relax
from scheduling.menus.refine import certify, draw_picks, improve
from scheduling.menus.selection import Selection
from scheduling.pricing.smoothing import Relaxation
from scheduling.problem import Integers, Plan, Problem, check_count

METHODS = ("refined", "greedy")

PAPER_EPSILON = 0.01

# Swaps can replace a schedule only by moving every home off it, which happens only in cohorts this small.
SMALL_COHORT = 10


def solve_fixed(
    problem: Problem,
    menu: ArrayLike | Sequence[ArrayLike],
    method: str = "refined",
    *,
    epsilon: float = PAPER_EPSILON,
    max_homes: int | None = None,
    threads: int | None = None,
) -> Plan:
    """Give each home one schedule from a menu, or none.

    menu: (K, tau) efforts, or a sequence of N such menus, one for each home. A schedule that sums to more
        than a home's budget is not open to it.
    method: "greedy" is the paper's Algorithm 2. "refined" works from the hourly prices and is usually next
        to the bound. It also runs Algorithm 2, for up to several seconds, and is never worse than that.
    epsilon: a greedy step must raise the cost saved by the factor 1 + epsilon / n^2, with n homes enrolled.
    max_homes: the most homes that may be asked.
    threads: one per core by default. The plan does not depend on it.
    """
    return _solve(problem, read_menus(problem, menu), method, epsilon, max_homes, threads)


def solve_paper_menu(
    problem: Problem,
    *,
    method: str = "refined",
    epsilon: float = PAPER_EPSILON,
    max_homes: int | None = None,
    threads: int | None = None,
) -> Plan:
    """Run `solve_fixed` with the paper's `square_waves` at each home's own budget as the menu."""
    return _solve(problem, paper_menus(problem), method, epsilon, max_homes, threads)


def _solve(
    problem: Problem, menus: Menus, method: str, epsilon: float, max_homes: int | None, threads: int | None
) -> Plan:
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose one of {', '.join(METHODS)}")
    if not 0 <= epsilon < np.inf:
        raise ValueError(f"epsilon must be a number, 0 or more, not {epsilon!r}")
    check_count("max_homes", max_homes, least=0)
    selection = Selection.of(problem, menus, max_homes=max_homes, threads=threads)
    if method == "refined":
        return refined(selection, rival=greedy(selection, epsilon, hurried=True))[0]
    relaxed = relax(selection)
    return _plan(selection, greedy(selection, epsilon), relaxed.bound, method, relaxed)


def refined(selection: Selection, rival: Integers | None = None) -> tuple[Plan, Integers]:
    """Return the refined method's plan and its picks, which are no worse than the `rival` picks."""
    relaxed = relax(selection)
    picks = draw_picks(selection, relaxed)
    if len(np.unique(picks[picks != OUT])) <= selection.max_schedules:
        picks = improve(selection, relaxed, picks)
    else:
        picks = _on_few_schedules(selection)
        if np.count_nonzero(picks != OUT) <= SMALL_COHORT * selection.max_schedules:
            picks = improve(selection, relaxed, picks)
    if rival is not None and selection.objective(rival) < selection.objective(picks):
        picks = improve(selection, relaxed, rival)
    picks, bound = certify(selection, relaxed, picks)
    return _plan(selection, picks, bound, "refined", relaxed), picks


def _on_few_schedules(selection: Selection) -> Integers:
    kept = choose_entries(selection)
    narrow = replace(selection, menus=keep_entries(selection.menus, kept))
    relaxed = relax(narrow)
    picks = improve(narrow, relaxed, draw_picks(narrow, relaxed))
    return np.append(kept, OUT)[picks]


def _plan(selection: Selection, picks: Integers, bound: float, method: str, relaxed: Relaxation) -> Plan:
    """Build the plan for these picks, given a lower `bound` on the objective.

    Less this plan's fees, that bounds the penalty of any plan that asks no more homes.
    """
    effort = selection.effort(picks)
    cost = selection.problem.cost(effort)
    bound -= selection.cost_per_home * int((picks != OUT).sum())
    return Plan(effort, cost, min(max(bound, 0.0), cost), method, relaxed.hourly)
