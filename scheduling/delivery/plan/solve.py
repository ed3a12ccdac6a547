"""The dispatch plan for the dynamic response: at most one block a home, with its snapback counted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scheduling.delivery.blocks import Blocks, allowed_blocks
from scheduling.delivery.dynamics import PRIOR, SETBACK_SIGN, ResponseModel
from scheduling.delivery.homes import Homes
from scheduling.delivery.plan.choices import Choices, tabulate_choices
from scheduling.delivery.plan.cohorts import choose_options, relieving_options
from scheduling.delivery.plan.feeders import (
    Feeders,
    least_overloaded,
    on_overloaded_feeders,
    overloads,
    relieve,
    without_margins,
)
from scheduling.delivery.plan.goal import Goal
from scheduling.delivery.plan.prices import relax
from scheduling.delivery.plan.swaps import choose
from scheduling.delivery.promise_band import band_of, possible_deliveries
from scheduling.dispatch import Contract, allowed_hours
from scheduling.forecast_error import ForecastError
from scheduling.menus.entries import BUDGET_ROUNDING, OUT
from scheduling.pricing.smoothing import Relaxation
from scheduling.problem import Floats, Integers, Plan, check_count, one_per

SOLVER = "refined"

# The comfort cost ("toll") of a degree-hour is this share of a typical one's worth when no home is asked.
COMFORT_SHARE = 0.01
# A typical degree-hour of setback saves this many kWh per kW/°F of a home's size.
_TYPICAL_HOURS = 3.0
# Each event that a home has had above the mean raises the log of its comfort cost by this much, up to a
# limit.
ROTATION, _MOST_ROTATION = 0.2, 3.0
# A home on trial bears this share of the comfort cost, and only as often as it is reached.
_TRIAL_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class DeliveryPlan(Plan):
    """A plan whose figures are what the buildings are expected to do, through the next morning.

    offset_f: (N, tau) the change of setpoint; pre-conditioning has the opposite sign to its block.
    saved_kwh: (N, horizon) each home's expected reduction.
    possible_kwh: (draws, horizon) equally likely reductions of the fleet.
    objective: `cost`, plus the comfort cost of `degree_hours` and the contract's cost per home.
    `lower_bound` holds for every plan under the contract with no more comfort costs and fees than this one.
    """

    offset_f: Floats
    saved_kwh: NDArray[np.float32]
    possible_kwh: Floats
    degree_hours: float
    objective: float
    no_action_cost: float

    @property
    def expected_kwh(self) -> Floats:
        """(horizon,) the fleet's net reduction."""
        return np.asarray(self.saved_kwh.sum(axis=0, dtype=np.float64))

    @property
    def low_kwh(self) -> Floats:
        """(horizon,) the lower end of the 80% band on the fleet's reduction."""
        return band_of(self.possible_kwh, self.expected_kwh)[0]

    @property
    def high_kwh(self) -> Floats:
        return band_of(self.possible_kwh, self.expected_kwh)[1]


def solve_delivery(
    homes: Homes,
    contract: Contract,
    *,
    goal: ArrayLike,
    penalty: ArrayLike,
    budget: ArrayLike = 3.0,
    step_f: float = 5.0,
    overshoot: float = 1.0,
    allowed: ArrayLike | None = None,
    model: ResponseModel = PRIOR,
    threads: int | None = None,
) -> DeliveryPlan:
    """Give each home at most one block, so that the fleet's net reduction follows the goal.

    goal, penalty: one number, or one per hour, as for a `Problem`. They may go on through the horizon.
    budget: hours at the offset `step_f`, one number or (N,). Pre-conditioning counts towards it.
    overshoot: the weight of a kWh above the goal against one below; 0 means "at least".
    allowed: (tau,) the hours that a setback may cover; all by default. Pre-conditioning may come before them.
    threads: one per core by default. The plan does not depend on it.
    """
    planner = Planner(homes, contract, budget, step_f, allowed, model, threads=threads)
    return planner.follow(goal, penalty, overshoot)


@dataclass(frozen=True, eq=False)
class Planner:
    """A fleet and the terms on which it may be asked, as for `solve_delivery`.

    events_so_far: one number or (N,). Among equally useful homes, those with fewer events are preferred.
    feeders: limits on the load of groups of homes.
    starts: (tau,) the allowed hours in which a setback may start; all by default.
    forecast_error: how wrong the homes' temperatures may be, which widens the band; None if they are exact.
    on_trial: one boolean or (N,). These homes are worth asking even though they are unlikely to be reached.
    """

    homes: Homes
    contract: Contract
    budget: ArrayLike = 3.0
    step_f: float = 5.0
    allowed: ArrayLike | None = None
    model: ResponseModel = PRIOR
    events_so_far: ArrayLike = 0
    feeders: Feeders | None = None
    threads: int | None = None
    starts: ArrayLike | None = None
    forecast_error: ForecastError | None = None
    on_trial: ArrayLike = False

    def follow(self, goal: ArrayLike, penalty: ArrayLike, overshoot: float = 1.0) -> DeliveryPlan:
        choices = self.choices(Goal.of(self.homes, goal, penalty, overshoot))
        relaxed = relax(choices)
        return self.finish(choices, relaxed, *self.pick(choices, relaxed))

    def choices(self, goal: Goal) -> Choices:
        """Tabulate the problem for this goal. It has no members if no home needs to be asked or may be."""
        check_count("threads", self.threads, least=1)
        homes, contract = self.homes, self.contract
        limit = len(homes) if contract.max_homes is None else contract.max_homes
        needed = self._with_relief(goal).no_action_cost > 0 and limit > 0 and len(self._blocks.start) > 0
        degree_hours = self._degree_hours * needed
        tables = tabulate_choices(
            homes, self._blocks, self.model, goal, degree_hours, self._reluctance(), self.threads
        )
        return Choices(*tables, goal, self.toll(goal), float(contract.cost_per_home), limit, self.threads)

    def toll(self, goal: Goal) -> float:
        """Return the comfort cost of a degree-hour, in a plan for this goal and for the feeders' relief."""
        return comfort_toll(self.homes, self._with_relief(goal))

    def pick(self, choices: Choices, relaxed: Relaxation) -> tuple[Choices, Integers]:
        """Return the choices, cut down to `max_schedules` if need be, and picks that respect the feeders."""
        limit = self.contract.max_schedules or len(choices)
        picks = choose(choices, relaxed)
        if _schedules(picks) <= limit and _schedules(picks := self._relieve(choices, picks)) <= limit:
            return choices, picks
        tries, left = [], []
        for kept in self._short_menus(choices, limit):
            narrow = replace(choices, menu=choices.menu.take(kept))
            tries.append((narrow, self._relieve(narrow, choose(narrow, relax(narrow)))))
            left.append(overloads(*tries[-1], self.feeders))
            if not left[-1].any():
                break
        return tries[least_overloaded(left)[0]]

    def finish(self, whole: Choices, relaxed: Relaxation, narrow: Choices, picks: Integers) -> DeliveryPlan:
        """Build the plan from `picks` on the menu of `narrow`, with its cost and bound taken from `whole`."""
        homes = self.homes
        narrow = replace(whole, menu=narrow.menu)
        rows, options = narrow.members.row[picks != OUT], picks[picks != OUT]
        signs = np.array(SETBACK_SIGN)[narrow.menu.mode, None]
        offset_f, saved_kwh = (
            np.zeros(homes.direction.shape),
            np.zeros((len(homes), homes.horizon), np.float32),
        )
        offset_f[rows] = (signs * self._blocks.offsets_f(homes.hours)[narrow.menu.block] + 0.0)[options]
        saved_kwh[rows] = narrow.saved_kwh(picks)
        (expected, variance), charges = narrow.moments(picks), narrow.charges(picks)
        cost, effort = whole.goal.cost(expected, variance), np.abs(offset_f)
        effort /= self.step_f
        return DeliveryPlan(
            effort=effort,
            cost=cost,
            lower_bound=min(max(relaxed.bound - charges, 0.0), cost),
            solver=SOLVER,
            prices=relaxed.hourly[: homes.hours],
            offset_f=offset_f,
            saved_kwh=saved_kwh,
            possible_kwh=possible_deliveries(
                homes, offset_f, self.model, expected, variance, self.threads, self.forecast_error
            ),
            degree_hours=float(effort.sum() * self.step_f),
            objective=cost + charges,
            no_action_cost=whole.goal.no_action_cost,
        )

    def _relieve(self, choices: Choices, picks: Integers) -> Integers:
        if not self.feeders or not len(choices):
            return picks
        return relieve(choices, picks, self.feeders, _opening_price(self._with_relief(choices.goal)))

    def _short_menus(self, choices: Choices, limit: int) -> Iterator[Integers]:
        """Yield menus of at most `limit` options, which give more and more room to relieving the feeders."""
        seen = set()
        for kept in self._relief_menus(choices, limit):
            if tuple(kept) not in seen:
                seen.add(tuple(kept))
                room = limit - len(kept) if choices.goal.no_action_cost else 0
                yield np.union1d(kept, choose_options(choices, room)) if room else kept

    def _relief_menus(self, choices: Choices, limit: int) -> Iterator[Integers]:
        """Yield the options to reserve for feeder relief: a third of `limit`, two thirds, then all of it.

        Each size is chosen twice: first to keep the feeders' margins, then to keep only their limits.
        """
        feeders, none = self.feeders, np.zeros(0, np.int64)
        if not feeders or not len(overloaded := on_overloaded_feeders(choices, feeders)):
            yield none
            return
        overloaded = replace(overloaded, toll=comfort_toll(self.homes, overloaded.goal))
        for share in sorted({limit // 3, 2 * limit // 3, limit}) if choices.goal.no_action_cost else [limit]:
            yield choose_options(overloaded, share) if share else none
            yield relieving_options(choices, without_margins(feeders, feeders.overloaded), share)

    @cached_property
    def _degree_hours(self) -> Floats:
        return one_per("home", len(self.homes), "budget", self.budget) * self.step_f * (1 + BUDGET_ROUNDING)

    @cached_property
    def _blocks(self) -> Blocks:
        allowed = allowed_hours(self.homes.hours, self.allowed)
        blocks = allowed_blocks(self.contract, self.step_f, allowed, self._degree_hours.max())
        kept = allowed_hours(self.homes.hours, self.starts)[blocks.start]
        return Blocks._make(part[kept] for part in blocks)

    def _reluctance(self) -> Floats:
        """Return (N,) the factor on each home's comfort cost. It is 1 at the mean number of past events."""
        events = one_per("home", len(self.homes), "events_so_far", self.events_so_far)
        size = sum(mode.size for mode in self.homes.modes) * (self._degree_hours > 0)
        ahead = events - (events * size).sum() / (size.sum() or 1)
        rotation = np.exp(np.clip(ROTATION * ahead, -_MOST_ROTATION, _MOST_ROTATION))
        return np.where(self.on_trial, _TRIAL_SHARE * self.homes.compliance, rotation)

    def _with_relief(self, goal: Goal) -> Goal:
        """Return the goal, raised in each hour to the total reduction that overloaded feeders need."""
        if not self.feeders:
            return goal
        needed = self.feeders.relief_kwh
        below = np.where(needed > 0, goal.below.max() or 1, goal.below)
        return Goal(np.where(needed > 0, np.maximum(goal.kwh, needed), goal.kwh), below, goal.above)


def comfort_toll(homes: Homes, goal: Goal) -> float:
    """Return the comfort cost of a degree-hour. It scales with the goal and penalty, so needs no tuning."""
    sizes = np.concatenate([mode.size for mode in homes.modes])
    return float(
        COMFORT_SHARE * _opening_price(goal) * _TYPICAL_HOURS * (sizes**2).sum() / (sizes.sum() or 1)
    )


def _schedules(picks: Integers) -> int:
    return len(np.unique(picks[picks != OUT]))


def _opening_price(goal: Goal) -> float:
    """Return what a kWh is worth when no home is asked, averaged over hours weighted by their mismatch."""
    mismatch = np.abs(goal.kwh)[np.where(goal.kwh > 0, goal.below, goal.above) > 0].sum()
    return float(2 * goal.no_action_cost / (mismatch or 1))
