"""Goals that are levels: the largest flat reduction over a window, and a cap on a system's load.

Both optimise the worst hour. A plan for an unreachable goal shows roughly what level can be reached. So a few
plans, each aimed a little beyond the last one's estimate, find that level.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scheduling.delivery.homes import Homes
from scheduling.delivery.plan.choices import Choices
from scheduling.delivery.plan.feeders import least_overloaded, overloads
from scheduling.delivery.plan.goal import Goal
from scheduling.delivery.plan.prices import relax
from scheduling.delivery.plan.solve import DeliveryPlan, Planner
from scheduling.dispatch import allowed_hours
from scheduling.problem import Floats, Integers, check_positive

FIRM_CHANCE = 0.9

_ROUNDS = 6
# Each plan aims beyond the estimated reachable level by this share of the cut in the peak. The search ends
# when a plan's aim is within twice this share of its estimate.
_BEYOND = 0.02
# A miss of under this share of the needed cut is due to the comfort cost, so aiming lower will hold the cap.
_NEAR_MISS = 0.15
# The comfort cost is multiplied by this when the aim is the largest possible reduction.
_UTMOST_TOLL = 0.25


@dataclass(frozen=True, eq=False)
class Offer:
    """The flat reduction that a fleet can offer over a window.

    `expected_kw` is the expected reduction in the window's worst hour under `plan`. Nine times in ten, every
    hour of the window reaches `firm_kw`.
    """

    expected_kw: float
    firm_kw: float
    plan: DeliveryPlan


@dataclass(frozen=True, eq=False)
class _Attempt:
    choices: Choices
    picks: Integers
    level: float
    short: Floats
    overloads: Floats

    @property
    def peak(self) -> float:
        return self.level + float(self.short.max())


def largest_offer(planner: Planner, window: ArrayLike) -> Offer:
    """Return the largest reduction that holds in every hour of the (tau,) `window`, within feeder limits.

    Homes are set back outside the window only if a feeder is overloaded, since any plan must relieve that.
    """
    homes = planner.homes
    hours = window_hours(homes, window)
    allowed = allowed_hours(homes.hours, planner.allowed)
    relieving = planner.feeders is not None and planner.feeders.overloaded.any()
    planner = replace(planner, allowed=allowed if relieving else hours[: homes.hours] & allowed)
    aimed, narrow, picks = utmost(planner, hours)
    plan = planner.finish(aimed, relax(aimed), narrow, picks)
    expected_kw = max(float(plan.expected_kwh[hours].min()), 0.0)
    firm_kw = float(np.quantile(plan.possible_kwh[:, hours].min(axis=1), 1 - FIRM_CHANCE))
    return Offer(expected_kw, min(max(firm_kw, 0.0), expected_kw), plan)


def window_hours(homes: Homes, window: ArrayLike) -> NDArray[np.bool_]:
    """Return the (tau,) `window` as a mask over the horizon."""
    inside = allowed_hours(homes.hours, window)
    if not inside.any():
        raise ValueError("window must have at least one hour")
    return np.pad(inside, (0, homes.horizon - homes.hours))


def utmost(planner: Planner, hours: NDArray[np.bool_]) -> tuple[Choices, Choices, Integers]:
    """Search for the picks that shed the most in the worst of the (horizon,) `hours`.

    Return the problem that they answer, the same cut down to their menu, and the picks.
    """
    homes, planner = planner.homes, replace(planner, events_so_far=0)
    thermal_kw = sum(mode.size @ mode.load_f for mode in homes.modes) * hours[: homes.hours]
    whole = planner.choices(Goal.of(homes, hours * float(np.max(thermal_kw)), hours * 1.0))
    best = _lowest_peak(planner, whole, np.zeros(homes.horizon), hours, -whole.goal.kwh.max())
    return replace(best.choices, menu=whole.menu), best.choices, best.picks


def cap_goal(planner: Planner, load_kw: ArrayLike, cap_kw: float, penalty: float = 1.0) -> Goal:
    """Return the goal of shedding at least the load above the cap in each hour.

    The next morning's excess need not be shed by this day's plan, but snapback must not add to it.
    """
    check_positive("cap_kw", cap_kw)
    check_positive("penalty", penalty)
    homes, load_kw = planner.homes, np.asarray(load_kw, float)
    if load_kw.shape not in ((homes.hours,), (homes.horizon,)):
        raise ValueError(
            f"load_kw has shape {load_kw.shape}; give one per hour ({homes.hours}), or the horizon"
        )
    excess = np.resize(load_kw, homes.horizon) - cap_kw
    excess[homes.hours :] = np.minimum(excess[homes.hours :], 0)
    return Goal.of(homes, excess, penalty, overshoot=0)


def hold_cap(planner: Planner, load_kw: ArrayLike, cap_kw: float, penalty: float = 1.0) -> DeliveryPlan:
    """Keep a system's load under the cap, snapback included, or else its peak as low as it can be.

    load_kw: (tau,) or (horizon,). Given only tau hours, the next morning is taken to repeat this one.
    """
    whole = planner.choices(cap_goal(planner, load_kw, cap_kw, penalty))
    excess, hours = whole.goal.kwh, whole.goal.below > 0
    tries = [_attempt(planner, whole, excess, hours, 0.0, 1.0)]
    cut = excess[hours].max(initial=0)
    # Aiming lower also makes room for the snapback of the feeders' relief.
    near_miss = _NEAR_MISS * cut + (planner.feeders.relief_kwh.max() if planner.feeders else 0)
    for _ in range(_ROUNDS // 2):
        if 0 < (latest := tries[-1]).peak <= near_miss:
            tries.append(_attempt(planner, whole, excess, hours, latest.level - 1.3 * latest.peak, 1.0))
    if _best(tries).peak > _BEYOND * cut > 0:
        tries.append(_lowest_peak(planner, whole, excess, hours, 0.0))
    best = _best(tries)
    return planner.finish(whole, relax(whole), best.choices, best.picks)


def _lowest_peak(
    planner: Planner, whole: Choices, base: Floats, hours: NDArray[np.bool_], level: float
) -> _Attempt:
    """Search for the plan that minimises max(base - reduction) over `hours`, from an unreachable `level`."""
    tries = []
    for _ in range(_ROUNDS):
        tries.append(_attempt(planner, whole, base, hours, level, _UTMOST_TOLL))
        short = np.maximum(tries[-1].short, 0)
        # The shortfalls are proportional to the hourly prices, so no plan's worst hour can beat their
        # price-weighted mean.
        in_reach = level + short @ short / (short.sum() or 1)
        cut = base[hours].max() - in_reach
        if cut <= 0 or in_reach - level <= 2 * _BEYOND * cut:
            break
        level = in_reach - _BEYOND * cut
    return _best(tries)


def _best(tries: list[_Attempt]) -> _Attempt:
    """Return the attempt with the lowest peak, among those that overload the feeders least."""
    kept = least_overloaded([tried.overloads for tried in tries])
    return min((tries[n] for n in kept), key=lambda tried: tried.peak)


def _attempt(
    planner: Planner, whole: Choices, base: Floats, hours: NDArray[np.bool_], level: float, comfort: float
) -> _Attempt:
    goal = whole.goal._replace(kwh=(base - level) * hours)
    toll = comfort * planner.toll(goal) or whole.toll
    aimed = replace(whole, goal=goal, toll=toll)
    narrow, picks = planner.pick(aimed, relax(aimed))
    short = (goal.kwh - narrow.moments(picks)[0])[hours]
    left = overloads(narrow, picks, planner.feeders)
    return _Attempt(narrow, picks, level, short if len(short) else np.zeros(1), left)
