"""From prices to picks: each home's draw, then turns at swapping its block with everyone else's held."""

import numpy as np

from scheduling.delivery.choices import Choices, Members, Menu, Shapes, is_open
from scheduling.delivery.goal import Goal
from scheduling.menus.cooling import Relaxation
from scheduling.menus.entries import OUT
from scheduling.problem import Floats, Integers
from scheduling.threads import summing_kernel

# Only the homes that the prices leave most in doubt swap: the others would have nothing to gain.
DOUBTFUL_HOMES = 2000
MAX_SWEEPS = 30
# Sweeps end when one gains no more than this share of doing nothing.
SETTLED = 1e-7

# While the gap to the bound is above this share of doing nothing, the most doubtful homes are eased in.
CLOSE_ENOUGH = 2e-4
EASED_HOMES = (300, 100, 1000)
HANDFUL = 30
COUPLINGS = np.geomspace(0.02, 1, 12)


def choose(choices: Choices, relaxed: Relaxation) -> Integers:
    """Picks within the limit on homes, that no single doubtful home can better."""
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
    """The first `eased` movers start by feeling only part of the mismatch, and otherwise the prices.

    That lets a large home move before others have made room for it.
    """
    picks = start.copy()
    gap = choices.goal.kwh - choices.moments(picks)[0]

    def sweep(homes: Integers, coupling: float) -> float:
        room = choices.max_homes - int(np.count_nonzero(picks != OUT))
        terms = choices.toll, coupling, (1 - coupling) * relaxed.hourly, (1 - coupling) * relaxed.toll
        return _sweep(
            choices.shapes, choices.menu, choices.members, choices.goal, terms, homes, room, picks, gap
        )

    for coupling in COUPLINGS if eased else ():
        sweep(movers[:eased], float(coupling))
    for _ in range(MAX_SWEEPS):
        if sweep(movers, 1.0) <= SETTLED * choices.goal.no_action_cost:
            break
    return picks, choices.objective(picks)


@summing_kernel
def _sweep(
    shapes: Shapes,
    menu: Menu,
    members: Members,
    goal: Goal,
    terms: tuple[float, float, Floats, float],
    homes: Integers,
    room: int,
    picks: Integers,
    gap: Floats,
) -> float:
    """Give each home in turn its best option, keeping `gap` at goal less reduction. Sums the gains."""
    toll, coupling, prices, entry_price = terms
    hours, below, above = len(gap), coupling * goal.below, coupling * goal.above
    gained = 0.0
    for i in homes:
        old = picks[i]
        if old != OUT:
            mode = menu.mode[old]
            gap += members.size[i, mode] * shapes.saved[members.kind[i, mode], menu.block[old]]
            room += 1
        out = 0.0
        for t in range(hours):
            out += gap[t] * gap[t] * (below[t] if gap[t] > 0 else above[t])
        new, least, held = OUT, out, out
        for j in range(len(menu.mode) if room > 0 else 0):
            if not is_open(menu, j, members, i):
                continue
            kind, size = members.kind[i, menu.mode[j]], members.size[i, menu.mode[j]]
            saved = shapes.saved[kind, menu.block[j]]
            cost = size * size * members.doubt[i] * shapes.risk[kind, menu.block[j]]
            cost += toll * menu.degree_hours[j] + members.fee[i] + entry_price
            for t in range(hours):
                left = gap[t] - size * saved[t]
                cost += (
                    left * (below[t] * max(left, 0.0) + above[t] * min(left, 0.0))
                    - prices[t] * size * saved[t]
                )
            if j == old:
                held = cost
            if cost < least:
                new, least = j, cost
        picks[i] = new
        gained += held - least
        if new != OUT:
            mode = menu.mode[new]
            gap -= members.size[i, mode] * shapes.saved[members.kind[i, mode], menu.block[new]]
            room -= 1
    return gained
