"""A flat reduction that is held over a window, with no prices to choose.

A plan of least cost stops short of its goal, because the last kWh would cost more in snapback, variance and
comfort than it gains. So the plan is made again, aimed higher by part of each hour's miss and with less
weight on those costs, until every hour holds.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scheduling.delivery.plan.choices import Choices
from scheduling.delivery.plan.feeders import least_overloaded, overloads
from scheduling.delivery.plan.goal import Goal
from scheduling.delivery.plan.levels import confined, utmost
from scheduling.delivery.plan.prices import relax
from scheduling.delivery.plan.solve import DeliveryPlan, Planner
from scheduling.menus.entries import OUT
from scheduling.problem import Floats, Integers

# The penalty outside the window, against 1 inside it. A larger one takes more rounds and more degree-hours,
# and lowers the snapback little more: benchmarks/flat.py measures that.
SNAPBACK_PENALTY = 0.1

# The search ends when every hour is within this share of the goal.
_HELD = 0.02
_ROUNDS = 6
# It also ends halfway if the largest offer falls short of the goal by this share.
_HOPELESS = 0.15
# A goal that takes only a few homes is met in coarse steps. While an hour misses by more than `_COARSE`, the
# search goes on for this many rounds in all, each of which lands on another combination of homes.
_FEW_HOMES, _COARSE, _MOST_ROUNDS = 100, 0.07, 30
# Each round adds this share of an hour's miss to its aim, and multiplies the other costs by `_EASING`.
_GAIN, _EASING, _LEAST_WEIGHT = 0.6, 0.6, 0.01


@dataclass(frozen=True, eq=False)
class _Round:
    """`gap_kw` (horizon,) is the goal less the reduction in the window's hours, and 0 in the others."""

    choices: Choices
    picks: Integers
    gap_kw: Floats

    @property
    def miss_kw(self) -> float:
        return float(np.abs(self.gap_kw).max())


def flat_penalty(window: NDArray[np.bool_]) -> Floats:
    """Return the penalty by hour with which a flat reduction is planned and priced."""
    return np.where(window, 1.0, SNAPBACK_PENALTY)


def flat_goal(planner: Planner, window: ArrayLike, kw: float, overshoot: float = 1.0) -> Goal:
    """Return the goal of `kw` in each hour of the (tau,) `window`, with a small penalty on other hours."""
    hours = confined(planner, window)[1]
    return Goal.of(planner.homes, kw * hours, flat_penalty(hours), overshoot)


def hold_flat(planner: Planner, window: ArrayLike, kw: float, overshoot: float = 1.0) -> DeliveryPlan:
    """Shed `kw` in every hour of the (tau,) `window` with little snapback, or else the most that can be held.

    Homes are set back outside the window only if a feeder is overloaded. With `overshoot` 0, `kw` is a floor.
    """
    planner, hours = confined(planner, window)
    whole = planner.choices(flat_goal(planner, window, kw, overshoot))
    relaxed = relax(whole)

    def judge(narrow: Choices, picks: Integers, excess: float = min(overshoot, 1)) -> _Round:
        gap_kw = (kw - narrow.moments(picks)[0]) * hours
        return _Round(narrow, picks, np.where(gap_kw > 0, gap_kw, excess * gap_kw))

    latest = judge(*planner.pick(whole, relaxed))
    rounds, aim_kw = [latest], whole.goal.kwh
    for n in range(1, _MOST_ROUNDS if kw > 0 else 0):
        miss = min(tried.miss_kw for tried in rounds) / kw
        coarse = miss > _COARSE and np.count_nonzero(latest.picks != OUT) <= _FEW_HOMES
        if miss <= _HELD or (n >= _ROUNDS and not coarse):
            break
        if n == _ROUNDS // 2:
            # The offer's excess counts in full, or it would be the best plan for any floor below it.
            rounds.append(most := judge(*utmost(planner, hours)[1:], excess=1))
            if most.gap_kw.max() > _HOPELESS * kw:
                break
        aim_kw = np.clip(aim_kw + _GAIN * latest.gap_kw, 0, 2 * kw)
        aimed = _eased(whole, hours, aim_kw, max(_EASING**n, _LEAST_WEIGHT))
        rounds.append(latest := judge(*planner.pick(aimed, relax(aimed))))
    kept = least_overloaded([overloads(tried.choices, tried.picks, planner.feeders) for tried in rounds])
    best = min((rounds[n] for n in kept), key=lambda tried: tried.miss_kw)
    return planner.finish(whole, relaxed, best.choices, best.picks)


def _eased(whole: Choices, hours: NDArray[np.bool_], aim_kw: Floats, weight: float) -> Choices:
    """Return the problem aimed at `aim_kw`, with every cost but the window's mismatch times `weight`."""
    by_hour = np.where(hours, 1.0, weight)
    return replace(
        whole,
        shapes=whole.shapes._replace(risk=weight * whole.shapes.risk),
        goal=Goal(aim_kw, by_hour * whole.goal.below, by_hour * whole.goal.above),
        toll=weight * whole.toll,
        fee=weight * whole.fee,
    )
