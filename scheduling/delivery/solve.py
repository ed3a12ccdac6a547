"""The plan that buildings deliver: one block a home, priced through its snapback."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scheduling.delivery.band import BAND, possible_deliveries
from scheduling.delivery.blocks import allowed_blocks
from scheduling.delivery.choices import Choices, tabulate_choices
from scheduling.delivery.cohorts import choose_options
from scheduling.delivery.dynamics import PRIOR, SETBACK_SIGN, ResponseModel
from scheduling.delivery.goal import Goal
from scheduling.delivery.homes import Homes
from scheduling.delivery.prices import relax
from scheduling.delivery.swaps import choose
from scheduling.dispatch import Contract, allowed_hours
from scheduling.menus.entries import BUDGET_ROUNDING, OUT
from scheduling.problem import Floats, Integers, Plan, check_count, one_per

SOLVER = "refined"

# A degree-hour is asked only if it is worth this share of what a typical one is worth to an idle fleet.
COMFORT_SHARE = 0.01
# What a typical degree-hour saves, for each kW/°F of a home's size.
_TYPICAL_HOURS = 3.0


@dataclass(frozen=True, eq=False)
class DeliveryPlan(Plan):
    """A plan whose figures are what the buildings are expected to do, through the next morning.

    offset_f: (N, tau) the change of setpoint; pre-conditioning has the opposite sign to its block.
    saved_kwh: (N, horizon) each home's expected reduction.
    possible_kwh: (draws, horizon) equally likely reductions of the fleet.
    objective: `cost`, plus the toll on `degree_hours` and the contract's cost per home.
    `lower_bound` holds for every plan under the contract whose tolls and fees are no more than this one's.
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
        """(horizon,) with `high_kwh`, the 80% band."""
        return np.minimum(np.quantile(self.possible_kwh, BAND[0], axis=0), self.expected_kwh)

    @property
    def high_kwh(self) -> Floats:
        return np.maximum(np.quantile(self.possible_kwh, BAND[1], axis=0), self.expected_kwh)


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
    check_count("threads", threads, least=1)
    wanted = Goal.of(homes, goal, penalty, overshoot)
    degree_hours = one_per("home", len(homes), "budget", budget) * step_f * (1 + BUDGET_ROUNDING)
    blocks = allowed_blocks(contract, step_f, allowed_hours(homes.hours, allowed), degree_hours.max())
    offset_f, saved_kwh = np.zeros(homes.direction.shape), np.zeros((len(homes), homes.horizon), np.float32)
    expected, variance = np.zeros((2, homes.horizon))
    prices, bound, charges = 2 * wanted.below * np.maximum(wanted.kwh, 0), wanted.no_action_cost, 0.0
    limit = len(homes) if contract.max_homes is None else contract.max_homes

    if len(blocks.start) and limit and wanted.no_action_cost:
        fee = np.full(len(homes), float(contract.cost_per_home))
        tables = tabulate_choices(homes, blocks, model, wanted, degree_hours, fee, threads)
        choices = Choices(*tables, wanted, comfort_toll(homes, wanted), limit, threads)
        if len(choices):
            picks, prices, bound = _pick(choices, contract.max_schedules or len(homes))
            rows, options = choices.members.row[picks != OUT], picks[picks != OUT]
            signs = np.array(SETBACK_SIGN)[choices.menu.mode, None]
            offset_f[rows] = (signs * blocks.offsets_f(homes.hours)[choices.menu.block] + 0.0)[options]
            saved_kwh[rows] = choices.saved_kwh(picks)
            (expected, variance), charges = choices.moments(picks), choices.charges(picks)

    cost, effort = wanted.cost(expected, variance), np.abs(offset_f)
    effort /= step_f
    return DeliveryPlan(
        effort=effort,
        cost=cost,
        lower_bound=min(max(bound - charges, 0.0), cost),
        solver=SOLVER,
        prices=prices[: homes.hours],
        offset_f=offset_f,
        saved_kwh=saved_kwh,
        possible_kwh=possible_deliveries(homes, offset_f, model, expected, variance),
        degree_hours=float(effort.sum() * step_f),
        objective=cost + charges,
        no_action_cost=wanted.no_action_cost,
    )


def comfort_toll(homes: Homes, goal: Goal) -> float:
    """The cost put on a degree-hour. It scales with the goal and the penalty, so it has no units to set."""
    price = (
        2 * goal.no_action_cost / np.abs(goal.kwh)[np.where(goal.kwh > 0, goal.below, goal.above) > 0].sum()
    )
    sizes = np.concatenate([mode.size for mode in homes.modes])
    return float(COMFORT_SHARE * price * _TYPICAL_HOURS * (sizes**2).sum() / (sizes.sum() or 1))


def _pick(choices: Choices, max_schedules: int) -> tuple[Integers, Floats, float]:
    """The picks; and the prices of the whole menu, with the bound that they prove on the objective."""
    relaxed = relax(choices)
    picks = choose(choices, relaxed)
    if len(np.unique(picks[picks != OUT])) > max_schedules:
        kept = choose_options(choices, max_schedules)
        narrow = replace(choices, menu=choices.menu.take(kept))
        picks = np.append(kept, OUT)[choose(narrow, relax(narrow))]
    return picks, relaxed.hourly, relaxed.bound
