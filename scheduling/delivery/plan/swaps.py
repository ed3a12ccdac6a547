"""From prices to picks: each home draws a block, then homes take turns to swap theirs for a better one."""

from typing import NamedTuple

import numpy as np

from scheduling.delivery.plan.choices import Choices, Members, Menu, Shapes, is_open
from scheduling.delivery.plan.goal import Goal
from scheduling.menus.entries import OUT
from scheduling.pricing.smoothing import Relaxation
from scheduling.problem import Floats, Integers
from scheduling.threads import summing_kernel

# Only this many homes swap: those closest to a tie at the prices. The others would have nothing to gain.
DOUBTFUL_HOMES = 2000
MAX_SWEEPS = 30
# Sweeps end when one gains no more than this share of the no-action cost.
SETTLED = 1e-7

# While the gap to the bound is above this share of the no-action cost, the descent is repeated with each of
# these numbers of homes eased in (see `_descend`).
CLOSE_ENOUGH = 2e-4
EASED_HOMES = (300, 100, 1000)
HANDFUL = 30
COUPLINGS = np.geomspace(0.02, 1, 12)


class Groups(NamedTuple):
    """Groups of members, such as feeders, that each need a reduction of their own.

    of_member: (n,) each member's group, or OUT.
    gap, penalty: (groups, horizon) the kWh still needed, and the cost of a squared kWh of it.
    """

    of_member: Integers
    gap: Floats
    penalty: Floats


def choose(choices: Choices, relaxed: Relaxation) -> Integers:
    """Return picks within the limit on homes, improved by swaps among the homes closest to a tie."""
    if not len(choices) or not choices.goal.no_action_cost:
        return np.full(len(choices), OUT)
    certainty = relaxed.margins / choices.members.size.max(axis=1)
    doubtful = np.argsort(certainty, kind="stable")
    drawn = relaxed.picks.copy()
    asked = doubtful[drawn[doubtful] != OUT]
    drawn[asked[: max(len(asked) - choices.max_homes, 0)]] = OUT

    movers, nothing = doubtful[:DOUBTFUL_HOMES], choices.goal.no_action_cost
    best, least = _descend(choices, relaxed, drawn, movers, 0)
    for count in EASED_HOMES:
        if least - relaxed.bound > CLOSE_ENOUGH * nothing:
            picks, objective = _descend(choices, relaxed, best, movers, count)
            best, least = (picks, objective) if objective < least else (best, least)
    # Prices say little about a handful of homes, or about homes that are each too large for the goal.
    for turn in range(len(choices) if len(choices) <= HANDFUL else int(least > nothing)):
        picks, objective = _descend(choices, relaxed, np.full(len(choices), OUT), np.roll(movers, turn), 0)
        best, least = (picks, objective) if objective < least else (best, least)
    return best


def _descend(
    choices: Choices, relaxed: Relaxation, start: Integers, movers: Integers, eased: int
) -> tuple[Integers, float]:
    """Sweep over the `movers` until the gains are negligible, and return the picks and their objective.

    The first `eased` movers are eased in beforehand: they see a blend of the relaxation's prices and the real
    mismatch, whose share grows to 1. That lets a large home move before others have made room for it.
    """
    picks = start.copy()
    gap = choices.goal.kwh - choices.moments(picks)[0]

    def sweep(homes: Integers, coupling: float) -> float:
        return swap(choices, homes, picks, gap, eased=(coupling, relaxed))

    for coupling in COUPLINGS if eased else ():
        sweep(movers[:eased], float(coupling))
    for _ in range(MAX_SWEEPS):
        if sweep(movers, 1.0) <= SETTLED * choices.goal.no_action_cost:
            break
    return picks, choices.objective(picks)


def swap(
    choices: Choices,
    homes: Integers,
    picks: Integers,
    gap: Floats,
    *,
    eased: tuple[float, Relaxation] | None = None,
    groups: Groups | None = None,
) -> float:
    """Give each of these members its best option in turn, and return the total gain.

    `picks`, `gap` and `groups.gap` are changed in place. `gap` (horizon,) is the fleet's goal less its
    reduction, in kWh.
    """
    coupling, prices, fee = 1.0, np.zeros(len(gap)), choices.fee
    if eased:
        coupling, relaxed = eased
        prices, fee = (1 - coupling) * relaxed.hourly, fee + (1 - coupling) * relaxed.toll
    goal = Goal(gap, coupling * choices.goal.below, coupling * choices.goal.above)
    groups = groups or Groups(np.full(len(choices), OUT), np.zeros((0, len(gap))), np.zeros((0, len(gap))))
    room = choices.max_homes - int(np.count_nonzero(picks != OUT))
    tables = choices.shapes, choices.menu, choices.members
    return _sweep(*tables, goal, groups, (choices.toll, fee, prices), homes, room, picks)


@summing_kernel
def _sweep(
    shapes: Shapes,
    menu: Menu,
    members: Members,
    left: Goal,
    groups: Groups,
    terms: tuple[float, float, Floats],
    homes: Integers,
    room: int,
    picks: Integers,
) -> float:
    """Run one sweep of `swap`. `left` is the goal less the current reduction, with its penalties."""
    (toll, fee, prices), (gap, below, above) = terms, left
    hours, nothing, gained = len(gap), np.zeros(len(gap), np.float32), 0.0
    no_gap, no_penalty = np.zeros(hours), np.zeros(hours)
    for i in homes:
        old, group = picks[i], groups.of_member[i]
        own_gap, own_penalty = (
            (no_gap, no_penalty) if group == OUT else (groups.gap[group], groups.penalty[group])
        )
        if old != OUT:
            mode = menu.mode[old]
            shed = members.size[i, mode] * shapes.saved[members.kind[i, mode], menu.block[old]]
            gap += shed
            own_gap += shed
            room += 1
        new, least, held = OUT, np.inf, 0.0
        for j in range(OUT, len(menu.mode) if room > 0 else 0):
            saved, size, cost = nothing, 0.0, 0.0
            if j != OUT:
                if not is_open(menu, j, members, i):
                    continue
                kind, size = members.kind[i, menu.mode[j]], members.size[i, menu.mode[j]]
                saved = shapes.saved[kind, menu.block[j]]
                cost = size * size * members.variance_ratio[i] * shapes.risk[kind, menu.block[j]]
                cost += toll * members.reluctance[i] * menu.degree_hours[j] + fee
            for t in range(hours):
                kwh = size * saved[t]
                short, over = gap[t] - kwh, max(own_gap[t] - kwh, 0.0)
                cost += short * (below[t] * max(short, 0.0) + above[t] * min(short, 0.0))
                cost += own_penalty[t] * over * over - prices[t] * kwh
            if j == old:
                held = cost
            if cost < least:
                new, least = j, cost
        picks[i] = new
        gained += held - least
        if new != OUT:
            mode = menu.mode[new]
            shed = members.size[i, mode] * shapes.saved[members.kind[i, mode], menu.block[new]]
            gap -= shed
            own_gap -= shed
            room -= 1
    return gained
