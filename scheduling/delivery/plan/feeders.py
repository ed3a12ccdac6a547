"""Feeder limits: the plan avoids overloading a feeder, and relieves those that are forecast to overload."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduling.delivery.plan.choices import Choices
from scheduling.delivery.plan.goal import Goal
from scheduling.delivery.plan.swaps import Groups, swap
from scheduling.menus.entries import OUT
from scheduling.problem import Floats, Integers

# The strength of the overload penalty grows over these sweeps, so that the cheapest relief is found first. At
# strength 1, with a feeder over by _OVERLOAD_SHARE of its limit, one more kWh costs `opening_price`: what a
# kWh is worth when no home is asked.
_GROWING, _FULL = tuple(np.geomspace(3e-4, 1, 8)), (1.0, 1.0, 1.0)
_OVERLOAD_SHARE = 0.003
# These strengths are so high that the goal, comfort and the cost per home become negligible.
_OVERRIDING = (1e2, 1e4, 1e6, 1e6)
# The penalty is multiplied by this in an hour whose load must not rise above the feeder's original peak.
_BARRED_FACTOR = 1e8
# Causing a new overload is penalised this many times more than leaving an existing one.
_NEW_OVERLOAD_FACTOR = 10
# Two plans tie if their summed overloads differ by no more than this factor plus this share of a limit.
_ALIKE_FACTOR, _ALIKE_SHARE = 1.1, 0.005


class Feeders(NamedTuple):
    """The limits of F feeders. `of_home` (N,) is each home's feeder, or -1, and `limit_kw` is (F,).

    needed_kwh: (F, horizon) the least reduction that keeps each within its limit; negative where it has room.
    margin_kwh: the part of that which is a safety margin. It is given up if the limit itself is at stake.
    """

    of_home: Integers
    limit_kw: Floats
    needed_kwh: Floats
    margin_kwh: Floats | float = 0.0

    @property
    def overloaded(self) -> NDArray[np.bool_]:
        """(F,) whether each feeder would be over its limit, less its margin, if nobody were asked."""
        return np.asarray((self.needed_kwh > 0).any(axis=1))

    @property
    def relief_kwh(self) -> Floats:
        """(horizon,) the total reduction that the overloaded feeders need."""
        return np.asarray(np.maximum(self.needed_kwh, 0).sum(axis=0))


def relieve(choices: Choices, start: Integers, feeders: Feeders, opening_price: float) -> Integers:
    """Return picks that keep within the feeders' limits where possible, and otherwise follow the goal."""
    if not (_gap_kwh(choices, start, feeders) > 0).any():
        return start
    everyone = np.random.default_rng(0).permutation(len(start))
    eased = _keep_limits(choices, start, feeders, opening_price, everyone, _GROWING + _FULL)
    left = overloads(choices, eased, feeders)
    if not left.any():
        return eased
    afresh = _relief_first(choices, eased, feeders, opening_price, left > 0)
    return (eased, afresh)[least_overloaded([left, overloads(choices, afresh, feeders)])[0]]


def overloads(choices: Choices, picks: Integers, feeders: Feeders | None) -> Floats:
    """(F,) how far each feeder's worst hour is over its limit, as a share of the limit."""
    if not feeders:
        return np.zeros(0)
    over_kw = (_gap_kwh(choices, picks, feeders) - feeders.margin_kwh).max(axis=1, initial=0)
    return np.asarray(over_kw / feeders.limit_kw)


def least_overloaded(plans: Sequence[Floats]) -> list[int]:
    """Return the indices of the plans that leave the fewest feeders overloaded, and by about the least.

    Each plan is given as its `overloads`.
    """
    fewest, least = min((np.count_nonzero(over), over.sum()) for over in plans)
    return [
        n
        for n, over in enumerate(plans)
        if np.count_nonzero(over) == fewest and over.sum() <= _ALIKE_FACTOR * least + _ALIKE_SHARE
    ]


def on_overloaded_feeders(choices: Choices, feeders: Feeders) -> Choices:
    """Return the problem for just the homes on overloaded feeders.

    Its goal is the relief that those feeders need. In other hours it is negative: their room for more load.
    """
    relief_kwh, room_kwh = feeders.relief_kwh, feeders.needed_kwh[feeders.overloaded].sum(axis=0)
    below = np.where(relief_kwh > 0, 1.0, _NEW_OVERLOAD_FACTOR) * (choices.goal.below.max() or 1)
    goal = Goal(np.where(relief_kwh > 0, relief_kwh, room_kwh), below, np.zeros(len(below)))
    members = choices.members.take(np.flatnonzero(_on(choices, feeders, feeders.overloaded)))
    return replace(choices, members=members, goal=goal, fee=0.0)


def without_margins(feeders: Feeders, which: NDArray[np.bool_]) -> Feeders:
    """Return the feeders with the margins of `which` cut to at most `_OVERLOAD_SHARE` of their limits.

    That much is left so that a penalty on passing the margin still holds the limit itself.
    """
    margin_kwh = np.broadcast_to(feeders.margin_kwh, feeders.needed_kwh.shape).astype(float)
    spare_kwh = which[:, None] * np.maximum(margin_kwh - _OVERLOAD_SHARE * feeders.limit_kw[:, None], 0)
    return feeders._replace(needed_kwh=feeders.needed_kwh - spare_kwh, margin_kwh=margin_kwh - spare_kwh)


def _keep_limits(
    choices: Choices,
    start: Integers,
    feeders: Feeders,
    opening_price: float,
    movers: Integers,
    strengths: Sequence[float],
) -> Integers:
    """Return picks that trade the limits and their margins off against the goal.

    Where a feeder is still overloaded after that, its limit takes priority over the goal.
    """
    picks = _sweep(choices, start, feeders, opening_price, movers, strengths)
    over = overloads(choices, picks, feeders) > 0
    if not over.any():
        return picks
    if np.count_nonzero(picks != OUT) >= choices.max_homes:
        over |= feeders.overloaded  # One feeder's margin may take the homes that another needs.
    bare = without_margins(feeders, over)
    relievers = movers[_on(choices, feeders, over)[movers]]
    picks = _sweep(choices, picks, bare, opening_price, relievers, _OVERRIDING)
    picks = _without_new_peaks(choices, picks, bare, opening_price, relievers)
    # The homes on feeders with room make up for what that has cost the goal.
    others = movers[~_on(choices, feeders, over | feeders.overloaded)[movers]]
    return _sweep(choices, picks, feeders, opening_price, others, _OVERRIDING[-1:])


def _without_new_peaks(
    choices: Choices, picks: Integers, feeders: Feeders, opening_price: float, movers: Integers
) -> Integers:
    """Return picks adjusted so that snapback lifts no overloaded feeder above its original peak."""
    excess_kw = feeders.needed_kwh - feeders.margin_kwh
    to_peak = excess_kw - excess_kw.max(axis=1, initial=0)[:, None]
    at_peak, barred = feeders._replace(needed_kwh=to_peak), np.zeros(to_peak.shape, bool)
    for _ in _OVERRIDING:
        raised = (_gap_kwh(choices, picks, at_peak) > 0) & feeders.overloaded[:, None]
        if not raised.any():
            break
        barred |= raised
        held = feeders._replace(needed_kwh=np.where(barred, to_peak, feeders.needed_kwh))
        turns = movers[_on(choices, feeders, np.asarray(raised.any(axis=1)))[movers]]
        strength = _OVERRIDING[0] * np.where(barred, _BARRED_FACTOR, 1)
        picks = _sweep(choices, picks, held, opening_price, turns, (strength, strength))
    return picks


def _relief_first(
    choices: Choices, start: Integers, feeders: Feeders, opening_price: float, over: NDArray[np.bool_]
) -> Integers:
    """Plan the homes on the feeders that are `over` again from scratch, the most useful homes first.

    When `max_homes` binds, single swaps cannot move a place from a home that serves the goal to one that
    relieves a feeder. So the feeders take the places they need, and the homes that do least for the goal
    leave.
    """
    scarce = np.count_nonzero(start != OUT) >= choices.max_homes
    afresh = _on(choices, feeders, over | (feeders.overloaded & scarce))
    members, picks = choices.members, np.where(afresh, OUT, start)
    by_class = (choices.shapes.saved @ feeders.relief_kwh.astype(np.float32)).max(axis=1, initial=0)
    useful = np.argsort(-(by_class[members.kind] * members.size).max(axis=1), kind="stable")
    roomy = replace(choices, max_homes=choices.max_homes + int(np.count_nonzero(picks != OUT)))
    if scarce:  # Without a goal, no home takes a place that its feeder does not need.
        roomy = replace(roomy, goal=Goal(*np.zeros((3, len(choices.goal.kwh)))))
    picks = _keep_limits(roomy, picks, feeders, opening_price, useful[afresh[useful]], _OVERRIDING[:2])

    asked = np.flatnonzero(picks != OUT)
    worth = choices.saved_kwh(picks) @ (choices.goal.below * np.maximum(choices.goal.kwh, 0))
    leaving = asked[np.lexsort((worth, _on(choices, feeders, over | feeders.overloaded)[asked]))]
    picks[leaving[: max(len(asked) - choices.max_homes, 0)]] = OUT
    others = useful[~_on(choices, feeders, feeders.overloaded)[useful]]
    return _sweep(choices, picks, feeders, opening_price, others, _OVERRIDING[-2:])


def _sweep(
    choices: Choices,
    start: Integers,
    feeders: Feeders,
    opening_price: float,
    movers: Integers,
    strengths: Sequence[float | Floats],
) -> Integers:
    """Return the picks after the `movers` have each had a turn at each strength of the overload penalty."""
    picks, of_member = start.copy(), feeders.of_home[choices.members.row]
    gap, fleet_gap = _gap_kwh(choices, picks, feeders), choices.goal.kwh - choices.moments(picks)[0]
    penalty = opening_price / (2 * _OVERLOAD_SHARE * feeders.limit_kw[:, None])
    penalty = penalty * np.where(feeders.needed_kwh > 0, 1, _NEW_OVERLOAD_FACTOR)
    for strength in strengths:
        swap(choices, movers, picks, fleet_gap, groups=Groups(of_member, gap, strength * penalty))
    return picks


def _gap_kwh(choices: Choices, picks: Integers, feeders: Feeders) -> Floats:
    """(F, horizon) the reduction that each feeder still needs."""
    gap, asked = feeders.needed_kwh.astype(float), feeders.of_home[choices.members.row[picks != OUT]]
    np.subtract.at(gap, asked[asked != OUT], choices.saved_kwh(picks)[asked != OUT].astype(float))
    return gap


def _on(choices: Choices, feeders: Feeders, which: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """(n,) whether each member is on one of these feeders."""
    return np.isin(feeders.of_home[choices.members.row], np.flatnonzero(which))
