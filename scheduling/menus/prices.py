"""Hourly prices for a menu, and the lower bound that they prove.

    L(lambda, nu) = lambda.g - sum_t lambda_t^2 / (4 q_t) - nu M - sum_i max(0, max_s gain_i(s) - fee - nu)

is a lower bound on the objective of every selection of at most M homes, for any prices lambda and any nu >=
0. The "toll" nu is the shadow price of the limit M. Each home's maximum is smoothed so that Newton's method
applies, and the smoothing temperature is then lowered.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from scheduling.menus.entries import OUT
from scheduling.menus.gains import RELAXED, Fleet, best_of, entry_gains
from scheduling.menus.selection import Selection
from scheduling.pricing.smoothing import Relaxation, maximise_smoothed
from scheduling.problem import Floats, Integers, stake
from scheduling.threads import kernel, sum_over_homes

# The temperature stops falling once smoothing costs the bound these shares of the `stake` and no-action cost.
RELATIVE_LOSS = 5e-5
ABSOLUTE_LOSS = 1e-10


# A fleet above this size starts from the prices of a sample an eighth of its size. The sample's prices are
# noisy, so it is solved only until smoothing costs about as much as this many of its homes save.
SAMPLE_ABOVE = 8000
SAMPLE_LOST_HOMES = 20

# An entry whose gain is this many times the temperature below a home's best has a negligible probability.
NEGLIGIBLE = 20.0

_Sums = tuple[float, float, float, Floats, Floats, Floats]


def relax(selection: Selection, *, loss: float = RELATIVE_LOSS, lost_homes: int = 0) -> Relaxation:
    """Return the relaxation at the prices that maximise L.

    It stops once smoothing costs the share `loss` of the `stake`, plus the share of `lost_homes` homes.
    """
    problem = selection.problem
    if selection.max_homes == 0 or problem.no_action_cost == 0:
        return _idle(selection)

    def cold(point: Relaxation) -> bool:
        share = loss + lost_homes / max(point.enrolled, lost_homes, 1)
        return point.loss <= share * stake(problem, point.bound) + ABSOLUTE_LOSS * problem.no_action_cost

    start = None
    if problem.homes > SAMPLE_ABOVE:
        start = relax(selection.sample(problem.homes // 8), lost_homes=SAMPLE_LOST_HOMES)
    if start is not None and start.toll > 0:
        tolled = _cool(selection, start, cold, tolled=True)
        if tolled.toll > 0:
            return tolled
        start = None
    free = _cool(selection, start, cold, tolled=False)
    if free.enrolled <= selection.max_homes * (1 + 1e-9):
        return free
    tolled = _cool(selection, None, cold, tolled=True)
    return tolled if tolled.toll > 0 else free


def _idle(selection: Selection) -> Relaxation:
    """Return the relaxation for when no home may be asked, or none needs to be."""
    problem = selection.problem
    nothing = np.zeros(0)
    return Relaxation(
        prices=nothing,
        value=problem.no_action_cost,
        gradient=nothing,
        curvature=nothing,
        hourly=2 * problem.penalty * problem.goal,
        toll=0.0,
        temperature=0.0,
        bound=problem.no_action_cost,
        enrolled=0.0,
        loss=0.0,
        picks=np.full(problem.homes, OUT),
        margins=np.full(problem.homes, np.inf),
        drift=nothing,
    )


def _cool(
    selection: Selection, start: Relaxation | None, cold: Callable[[Relaxation], bool], *, tolled: bool
) -> Relaxation:
    problem = selection.problem
    if start is None:
        _, gains = selection.best_at(2 * problem.penalty * problem.goal, RELAXED)
        temperature = float(np.maximum(gains, 0).mean()) / 8 or 1.0
        prices = np.zeros(np.count_nonzero(problem.penalty) + tolled)
    else:
        prices, temperature = start.prices, start.temperature

    draws = np.random.default_rng(0).random(problem.homes)
    return maximise_smoothed(partial(_evaluate, selection, draws), prices, temperature, cold)


def _evaluate(selection: Selection, draws: Floats, temperature: float, prices: Floats) -> Relaxation:
    problem, fleet = selection.problem, selection.fleet
    priced = np.flatnonzero(problem.penalty)
    tolled = len(prices) > len(priced)
    toll = float(prices[-1]) if tolled else 0.0
    hourly = np.zeros(problem.hours)
    hourly[priced] = prices[: len(priced)]
    picks, margins = np.empty(problem.homes, np.int64), np.empty(problem.homes)
    fee = selection.cost_per_home + toll

    def work(first: int, last: int) -> _Sums:
        return _soften(fleet, first, last, hourly, fee, temperature, draws, picks, margins)

    best, softening, loss, mean, covariance, with_regret = sum_over_homes(
        work, problem.homes, selection.threads
    )
    goal, penalty = problem.goal[priced], problem.penalty[priced]
    market = hourly[priced] @ (goal - hourly[priced] / (4 * penalty))
    target = np.append(goal - hourly[priced] / (2 * penalty), -selection.max_homes)
    # The toll has no curvature of its own, so it is damped as if one more home were undecided.
    own_curvature = np.append(1 / (2 * penalty), 0.01 / temperature)
    rows = np.append(priced, problem.hours)[: len(prices)]
    return Relaxation(
        prices=prices,
        value=float(market - toll * selection.max_homes - best - softening),
        gradient=target[: len(rows)] - mean[rows],
        curvature=np.diag(own_curvature[: len(rows)]) + covariance[np.ix_(rows, rows)] / temperature,
        hourly=hourly,
        toll=toll,
        temperature=temperature,
        bound=max(float(market - max(toll, 0) * selection.max_homes - best), 0.0),
        enrolled=-mean[-1],
        loss=loss,
        picks=picks,
        margins=margins,
        drift=-with_regret[rows] / temperature,
    )


@kernel
def _soften(
    fleet: Fleet,
    first: int,
    last: int,
    prices: Floats,
    fee: float,
    temperature: float,
    draws: Floats,
    picks: Integers,
    margins: Floats,
) -> _Sums:
    """Smooth the choices of the homes first to last, and fill in their `picks` and `margins`.

    Each choice has a probability in proportion to exp(gain / temperature). Returns six sums over the homes:
    the best gain, what smoothing adds to it, the gain given up, the mean outcome, its covariance, and its
    covariance with the gain given up over the temperature. An outcome is tau reductions, then -1 if enrolled.
    """
    hours, entries = len(prices), fleet.menus.entries
    sums, gains = np.empty((2, hours + 1)), np.empty(fleet.widest)
    chances, likely = np.empty(fleet.widest), np.empty(fleet.widest, np.int64)
    outcome, mean, with_regret = np.empty(hours + 1), np.zeros(hours + 1), np.zeros(hours + 1)
    covariance = np.zeros((hours + 1, hours + 1))
    total_best = softening = loss = 0.0
    for i in range(first, last):
        count = entry_gains(fleet, i, prices, RELAXED, sums, gains)
        leader, best = best_of(gains, count, fee)
        second = -np.inf if leader == OUT else fee
        behind = (best - fee) / temperature
        weight = np.exp(-behind) if behind < NEGLIGIBLE else 0.0
        regret, found = weight * behind, 0
        for k in range(count):
            if k != leader:
                second = max(second, gains[k])
            if gains[k] > best - NEGLIGIBLE * temperature:
                behind = (best - gains[k]) / temperature
                likely[found], chances[found] = fleet.menus.first[i] + k, np.exp(-behind)
                weight += chances[found]
                regret += chances[found] * behind
                found += 1
        total_best += best - fee
        softening += temperature * np.log(weight)
        loss += temperature * regret / weight
        picks[i], margins[i] = OUT, best - second

        in_doubt = weight > 1.0
        for t in range(hours + 1):
            outcome[t] = 0.0
        for j in range(found):
            entry, chance = likely[j], chances[j] / weight
            outcome[hours] -= chance
            lag = (best - gains[entry - fleet.menus.first[i]]) / temperature - regret / weight
            with_regret[hours] -= chance * lag
            if picks[i] == OUT and draws[i] < -outcome[hours]:
                picks[i] = entry
            for run in range(entries.first_run[entry], entries.first_run[entry + 1]):
                for t in range(entries.start[run], entries.stop[run]):
                    shed = chance * entries.height[run] * fleet.mean[i, t]
                    outcome[t] += shed
                    if in_doubt:
                        with_regret[t] += shed * lag
                        for other in range(entries.first_run[entry], entries.first_run[entry + 1]):
                            for s in range(entries.start[other], entries.stop[other]):
                                covariance[t, s] += shed * entries.height[other] * fleet.mean[i, s]
        for t in range(hours + 1):
            mean[t] += outcome[t]
            if in_doubt and outcome[t] != 0.0:
                covariance[t, hours] -= outcome[t]
                if t < hours:
                    covariance[hours, t] -= outcome[t]
                for s in range(hours + 1):
                    covariance[t, s] -= outcome[t] * outcome[s]
    return total_best, softening, loss, mean, covariance, with_regret
