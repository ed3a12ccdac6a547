"""Hourly prices for the blocks, and the lower bound that they prove.

    L(lambda) = sum_t (lambda_t g_t - lambda_t^2 / (4 q_t)) - sum_i max(0, max_j gain_i(j))

is a lower bound on the objective of every plan. q_t is the penalty for a shortfall where the price is
positive, and for an excess where it is negative. A limit on homes is one more row beside the hours, to which
each home asked contributes -1. L is maximised by `scheduling.pricing.smoothing`, as for the paper's menus.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scheduling.delivery.plan.choices import Choices, Members, Menu, Shapes, is_open
from scheduling.menus.entries import OUT
from scheduling.pricing.newton import solve_definite
from scheduling.pricing.smoothing import Relaxation, maximise_smoothed
from scheduling.problem import Floats, Integers
from scheduling.threads import inner_kernel, sum_over_homes, summing_kernel

# The temperature stops falling once smoothing costs the bound at most this share of what the plan saves.
RELATIVE_LOSS = 2e-5
# A fleet above this size starts from the prices of a sample. The sample's prices are noisy, so it is solved
# only until smoothing costs about as much as this many of its homes save.
SAMPLE_ABOVE = 600
SAMPLE_LOST_HOMES = 1.0
# An option whose gain is this many times the temperature below a home's best has a negligible probability.
NEGLIGIBLE = 14.0
_PIVOTS = 200


class Rows(NamedTuple):
    """The dual's rows: the hours, then the limit on homes. A row's target is `goal - give * price`.

    `give` is `positive` or `negative` according to the price's sign. It is infinite for a sign that the price
    may not have.
    """

    goal: Floats
    positive: Floats
    negative: Floats

    def give(self, prices: Floats) -> Floats:
        return np.select([prices > 0, prices < 0], [self.positive, self.negative], 0.0)


@dataclass(frozen=True)
class Priced(Relaxation):
    """A relaxation whose `curvature` leaves out the rows' part, which depends on the sign of each price."""

    rows: Rows

    def step(self) -> Floats:
        """Return the Newton step, finding each new price's sign by pivoting.

        All the wrong signs are flipped at once at first, and later one at a time to avoid cycling.
        """
        rows, prices = self.rows, self.prices
        pull = self.curvature @ prices + self.gradient + rows.give(prices) * prices
        negative = np.where(prices == 0, self.gradient < 0, prices < 0)
        rigid = 1e12 * (self.curvature.diagonal().max() + rows.positive[np.isfinite(rows.positive)].max())
        for pivot in range(_PIVOTS):
            give = np.where(negative, rows.negative, rows.positive)
            found = solve_definite(self.curvature + np.diag(np.minimum(give, rigid)), pull)
            wrong = np.flatnonzero(
                ((found < 0) != negative) & (found != 0) & (rows.positive != rows.negative)
            )
            if not len(wrong):
                break
            negative[wrong[: None if pivot < 10 else 1]] ^= True
        barred = np.isinf(np.where(found < 0, rows.negative, rows.positive))
        return np.where(barred, 0.0, found) - prices


def relax(choices: Choices, *, loss: float = RELATIVE_LOSS, start: Relaxation | None = None) -> Relaxation:
    """Return the prices that maximise L, stopping once smoothing costs the share `loss` of the saving."""
    goal, nothing = choices.goal, choices.goal.no_action_cost
    with np.errstate(divide="ignore"):
        rows = Rows(
            np.append(goal.kwh, -choices.max_homes),
            np.append(0.5 / goal.below, 0),
            np.append(0.5 / goal.above, np.inf),
        )
    if not len(choices) or not nothing:
        idle = np.append(2 * np.where(goal.kwh > 0, goal.below, goal.above) * goal.kwh, 0)
        return replace(_evaluate(choices, rows, idle, 1.0, np.ones(len(choices))), bound=nothing)
    if start is None and len(choices) > SAMPLE_ABOVE:
        sample = choices.sample(max(len(choices) // 8, SAMPLE_ABOVE // 3))
        start = relax(sample, loss=max(loss, SAMPLE_LOST_HOMES / len(sample)))
    draws = np.random.default_rng(0).random(len(choices))

    def cold(point: Relaxation) -> bool:
        return point.loss <= loss * max(nothing - point.bound, 0) + 1e-10 * nothing

    def evaluate(temperature: float, prices: Floats) -> Relaxation:
        return _evaluate(choices, rows, prices, temperature, draws)

    if start is None:
        return maximise_smoothed(evaluate, np.zeros(len(rows.goal)), 8 * choices.toll, cold)
    return maximise_smoothed(evaluate, start.prices, start.temperature, cold)


def _evaluate(choices: Choices, rows: Rows, prices: Floats, temperature: float, draws: Floats) -> Priced:
    prices = np.where(np.isinf(rows.give(prices)), 0.0, prices)  # rounding may have crossed zero
    picks, margins = np.empty(len(choices), np.int64), np.empty(len(choices))
    tables, terms = (
        (choices.shapes, choices.menu, choices.members),
        (prices, choices.toll, choices.fee + prices[-1], temperature),
    )

    def work(first: int, last: int) -> _Sums:
        return _soften(*tables, first, last, terms, draws, picks, margins)

    sums = sum_over_homes(work, len(choices), choices.threads)
    best, softening, loss = (choices.weight * total for total in sums[:3])
    mean, covariance, with_regret = (choices.weight * total for total in sums[3:])
    given = rows.give(prices) * prices
    bound = float(prices @ (rows.goal - given / 2) - best)
    curvature = (covariance + np.triu(covariance, 1).T) / temperature
    # The limit on homes has no curvature of its own, so it is damped as if one more home were undecided.
    curvature[-1, -1] += 0.01 / temperature
    return Priced(
        prices=prices,
        value=bound - softening,
        gradient=rows.goal - given - mean,
        curvature=curvature,
        hourly=prices[:-1],
        toll=float(prices[-1]),
        temperature=temperature,
        bound=max(bound, 0.0),
        enrolled=-mean[-1],
        loss=loss,
        picks=picks,
        margins=margins,
        drift=-with_regret / temperature,
        rows=rows,
    )


_Sums = tuple[float, float, float, Floats, Floats, Floats]


@summing_kernel
def _soften(
    shapes: Shapes,
    menu: Menu,
    members: Members,
    first: int,
    last: int,
    terms: tuple[Floats, float, float, float],
    draws: Floats,
    picks: Integers,
    margins: Floats,
) -> _Sums:
    """Smooth the choices of the members first to last, and fill in their `picks` and `margins`.

    Each choice has a probability in proportion to exp(gain / temperature). Returns six sums over the members:
    the best gain, what smoothing adds to it, the gain given up, the mean outcome, the upper triangle of its
    covariance, and its covariance with the gain given up. An outcome is the hourly kWh, then -1 if asked.
    """
    prices, usual_toll, fee, temperature = terms
    rows, options = len(prices), len(menu.mode)
    worth, gains, held = np.zeros(options), np.empty(options), np.full(2, OUT)
    likely, behind, chances = np.empty(options, np.int64), np.empty(options), np.empty(options)
    outcome, expected = np.empty(rows), np.empty(rows)
    mean, covariance, with_regret = np.zeros(rows), np.zeros((rows, rows)), np.zeros(rows)
    total_best = softening = loss = 0.0
    for i in range(first, last):
        best, second = 0.0, -np.inf
        for mode in range(2):
            kind, size = members.kind[i, mode], members.size[i, mode]
            if kind != OUT and kind != held[mode]:  # neighbours mostly share a class
                held[mode] = kind
                for j in range(menu.edges[mode], menu.edges[mode + 1]):
                    saved, total = shapes.saved[kind, menu.block[j]], 0.0
                    for t in range(rows - 1):
                        total += prices[t] * saved[t]
                    worth[j] = total
            toll, spread = usual_toll * members.reluctance[i], size * size * members.variance_ratio[i]
            gains[menu.edges[mode] : menu.edges[mode + 1]] = -np.inf
            for j in range(menu.edges[mode], menu.edges[mode + 1] if kind != OUT else 0):
                if is_open(menu, j, members, i):
                    risk = spread * shapes.risk[kind, menu.block[j]]
                    gains[j] = gain = size * worth[j] - risk - toll * menu.degree_hours[j] - fee
                    if gain > second:
                        best, second = max(best, gain), min(best, gain)

        weight = np.exp(-best / temperature) if best < NEGLIGIBLE * temperature else 0.0
        regret, found = weight * best / temperature, 0
        for j in range(options):
            if gains[j] > best - NEGLIGIBLE * temperature:
                likely[found], behind[found] = j, (best - gains[j]) / temperature
                chances[found] = np.exp(-behind[found])
                weight += chances[found]
                regret += chances[found] * behind[found]
                found += 1
        total_best += best
        softening += temperature * np.log(weight)
        loss += temperature * regret / weight
        picks[i], margins[i] = OUT, best - second

        for t in range(rows):
            expected[t] = 0.0
        for n in range(found):
            j, chance = likely[n], chances[n] / weight
            size, saved = (
                members.size[i, menu.mode[j]],
                shapes.saved[members.kind[i, menu.mode[j]], menu.block[j]],
            )
            for t in range(rows - 1):
                outcome[t] = size * saved[t]
            outcome[-1] = -1.0
            for t in range(rows):
                expected[t] += chance * outcome[t]
                with_regret[t] += chance * (behind[n] - regret / weight) * outcome[t]
            if picks[i] == OUT and draws[i] < -expected[-1]:
                picks[i] = j
            if weight > 1.0:
                _add_outer(covariance, chance, outcome, menu.first[j])
        for t in range(rows):
            mean[t] += expected[t]
        if weight > 1.0:
            _add_outer(covariance, -1.0, expected, 0)
    return total_best, softening, loss, mean, covariance, with_regret


@inner_kernel
def _add_outer(matrix: Floats, weight: float, vector: Floats, first: int) -> None:
    for t in range(first, len(vector)):
        if vector[t] != 0.0:
            for s in range(np.uint64(t), np.uint64(len(vector))):
                matrix[t, s] += weight * vector[t] * vector[s]
