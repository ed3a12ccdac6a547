"""Limits on feeders: the plan adds no load that would pass one, and relieves those that are passed anyway."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scheduling.delivery.choices import Choices
from scheduling.delivery.goal import Goal
from scheduling.delivery.swaps import Groups, swap
from scheduling.menus.entries import OUT
from scheduling.problem import Floats, Integers

# The penalty grows over these sweeps, so that the cheapest relief is found first. At its full strength, a
# kWh costs the fleet's opening price where a feeder is over by this share of its limit.
_STRENGTHS = (*np.geomspace(3e-4, 1, 8), 1, 1, 1)
_OVERLOAD_SHARE = 0.003
# Making an overload is worse than leaving one.
_NEW_OVERLOAD_FACTOR = 10


class Feeders(NamedTuple):
    """`of_home` (N,) is each home's feeder, or -1. `limit_kw` is (F,).

    needed_kwh: (F, horizon) the least reduction that keeps each within its limit; negative where it has room.
    """

    of_home: Integers
    limit_kw: Floats
    needed_kwh: Floats


def relieve(choices: Choices, start: Integers, feeders: Feeders, opening_price: float) -> Integers:
    """Picks that keep to the feeders' limits as far as any can, and otherwise follow the goal."""
    picks, of_member = start.copy(), feeders.of_home[choices.members.row]
    gap = feeders.needed_kwh.copy()
    asked = of_member[picks != OUT]
    np.subtract.at(gap, asked[asked != OUT], choices.saved_kwh(picks)[asked != OUT])
    if not (gap > 0).any():
        return picks
    penalty = opening_price / (2 * _OVERLOAD_SHARE * feeders.limit_kw[:, None])
    penalty = penalty * np.where(feeders.needed_kwh > 0, 1, _NEW_OVERLOAD_FACTOR)
    fleet_gap, order = (
        choices.goal.kwh - choices.moments(picks)[0],
        np.random.default_rng(0).permutation(len(picks)),
    )
    for strength in _STRENGTHS:
        swap(choices, order, picks, fleet_gap, groups=Groups(of_member, gap, strength * penalty))
    return picks


def on_overloaded_feeders(choices: Choices, feeders: Feeders) -> Choices:
    """The choices of just those homes, with at least what their feeders need as their goal."""
    needed = np.maximum(feeders.needed_kwh, 0)
    overloaded = np.isin(feeders.of_home[choices.members.row], np.flatnonzero(needed.any(axis=1)))
    below = np.where(needed.any(axis=0), choices.goal.below.max() or 1, 0.0)
    goal = Goal(needed.sum(axis=0), below, np.zeros(len(below)))
    return replace(choices, members=choices.members.take(np.flatnonzero(overloaded)), goal=goal)
