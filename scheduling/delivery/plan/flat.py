"""A flat reduction that is held over a window, with no prices to choose.

A plan of least cost stops short of its goal, because the last kWh would cost more in snapback, variance and
comfort than it gains. So the plan is made again, aimed higher by part of each hour's miss and with less
weight on those costs, until every hour holds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scheduling.delivery.plan.choices import Choices
from scheduling.delivery.plan.feeders import least_overloaded, overloads
from scheduling.delivery.plan.goal import Goal
from scheduling.delivery.plan.levels import largest_offer, utmost, window_hours
from scheduling.delivery.plan.prices import relax
from scheduling.delivery.plan.solve import DeliveryPlan, Planner
from scheduling.menus.entries import OUT
from scheduling.problem import Floats, Integers

# The penalty outside the window, against 1 inside it. A larger one takes more degree-hours and lowers the
# snapback little further, as benchmarks/flat.py measures.
SNAPBACK_PENALTY = 0.05

# The search ends when every hour is within this share of the goal, or after this many rounds.
_HELD, _ROUNDS = 0.02, 6
# Halfway through, a goal that the largest offer misses by this share is lowered to that offer.
_HOPELESS = 0.15
# A goal that takes only a few homes is met in coarse steps. While an hour misses by more than `_COARSE`, the
# search goes on for up to `_MOST_ROUNDS`, each of which lands on another combination of homes.
_FEW_HOMES, _COARSE, _MOST_ROUNDS = 100, 0.07, 30
# Each round adds the share `_GAIN` of an hour's miss to its aim, and multiplies the other costs by `_EASING`.
_GAIN, _EASING, _LEAST_WEIGHT = 0.8, 0.7, 0.01


@dataclass(frozen=True, eq=False)
class _Round:
    """Picks on the menu of `choices`, and how far their worst hour is from the goal."""

    choices: Choices
    picks: Integers
    miss_kw: float


def flat_penalty(window: NDArray[np.bool_]) -> Floats:
    """Return the penalty by hour with which a flat reduction is planned and priced."""
    return np.where(window, 1.0, SNAPBACK_PENALTY)


def flat_goal(planner: Planner, window: ArrayLike, kw: float, overshoot: float = 1.0) -> Goal:
    """Return the goal of `kw` in each hour of the (tau,) `window`, with a small penalty on other hours."""
    hours = window_hours(planner.homes, window)
    return Goal.of(planner.homes, kw * hours, flat_penalty(hours), overshoot)


def most_held_kw(planner: Planner, window: ArrayLike) -> float:
    """Return the most that `hold_flat` can hold over the (tau,) `window`.

    That is the window's offer, unless feeders limit the offer's snapback, which a release in turn lowers.
    """
    offer_kw, hours = largest_offer(planner, window).expected_kw, window_hours(planner.homes, window)
    if planner.feeders is None:
        return offer_kw
    _, narrow, picks = utmost(_starting_in(planner, window), hours)
    return max(offer_kw, float(narrow.moments(picks)[0][hours].min()))


def hold_flat(planner: Planner, window: ArrayLike, kw: float, overshoot: float = 1.0) -> DeliveryPlan:
    """Shed `kw` in every hour of the (tau,) `window` with little snapback, or else the most that can be held.

    Every setback starts in the window, unless a feeder is overloaded. Some end after it, so that the homes do
    not all snap back at once. With `overshoot` 0, `kw` is a floor.
    """
    if not 0 <= kw < np.inf:
        raise ValueError(f"kw must be a number, 0 or more, not {kw!r}")
    hours = window_hours(planner.homes, window)
    planner = _starting_in(planner, window)
    whole = planner.choices(flat_goal(planner, window, kw, overshoot))
    search = _rounds(planner, whole, hours, kw)
    tried = _until_held(search, [], kw, _ROUNDS // 2)
    if kw > 0 and tried[-1].miss_kw > _HELD * kw:
        _, narrow, picks = utmost(planner, hours)
        most_kw = max(float(narrow.moments(picks)[0][hours].min()), 0.0)
        if most_kw < (1 - _HOPELESS) * kw:
            kw, search, tried = most_kw, _rounds(planner, whole, hours, most_kw), []
        tried = _until_held(search, tried, kw, _MOST_ROUNDS)
        if 0 < most_kw <= (1 + _COARSE) * kw:
            # The offer takes no care of its snapback, so it serves only if every round is further off.
            tried.append(_Round(narrow, picks, max(kw - most_kw, _COARSE * kw)))
    kept = least_overloaded([overloads(one.choices, one.picks, planner.feeders) for one in tried])
    best = min((tried[n] for n in kept), key=lambda one: one.miss_kw)
    return planner.finish(whole, relax(whole), best.choices, best.picks)


def _starting_in(planner: Planner, window: ArrayLike) -> Planner:
    """Let setbacks start only in the window, unless an overloaded feeder may need them at other hours."""
    relieving = planner.feeders is not None and planner.feeders.overloaded.any()
    return planner if relieving else replace(planner, starts=window)


def _until_held(search: Iterator[_Round], tried: list[_Round], kw: float, most: int) -> list[_Round]:
    """Return `tried` and further rounds, until one holds `kw`, more are no use, or there are `most`."""
    while True:
        tried = [*tried, next(search)]
        miss_kw = min(one.miss_kw for one in tried)
        coarse = miss_kw > _COARSE * kw and np.count_nonzero(tried[-1].picks != OUT) <= _FEW_HOMES
        if not kw or miss_kw <= _HELD * kw or len(tried) >= (most if coarse else min(most, _ROUNDS)):
            return tried


def _rounds(planner: Planner, whole: Choices, hours: NDArray[np.bool_], kw: float) -> Iterator[_Round]:
    """Yield plans for `kw` in the (horizon,) `hours`, each corrected for the misses of the one before."""
    goal = whole.goal._replace(kwh=np.where(hours, kw, 0.0))
    toll, aim_kw = planner.toll(goal) or whole.toll, goal.kwh
    excess = np.minimum(goal.above / goal.below, 1)
    for n in count():
        weight = max(_EASING**n, _LEAST_WEIGHT)
        by_hour = np.where(hours, 1.0, weight)
        aimed = replace(
            whole,
            shapes=whole.shapes._replace(risk=weight * whole.shapes.risk),
            goal=Goal(aim_kw, by_hour * goal.below, by_hour * goal.above),
            toll=weight * toll,
            fee=weight * whole.fee,
        )
        narrow, picks = planner.pick(aimed, relax(aimed))
        gap_kw = (kw - narrow.moments(picks)[0]) * hours
        gap_kw = np.where(gap_kw > 0, gap_kw, excess * gap_kw)
        yield _Round(narrow, picks, float(np.abs(gap_kw).max()))
        aim_kw = np.clip(aim_kw + _GAIN * gap_kw, 0, 2 * kw)
