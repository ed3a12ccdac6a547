"""The paper's Algorithm 2: forward and backward steps that each raise f, the cost saved, by a factor.

Up to the first backward step, gains only fall. Old gains are then upper bounds, so only the homes with the
highest need recomputing. The picks are the same as if every home were checked at every step.
"""

import math

import numpy as np

from scheduling.menus.entries import OUT
from scheduling.menus.exchange import exchange, least_gain
from scheduling.menus.gains import EXACT, Fleet, best_of, entry_gains, shift_prices
from scheduling.menus.selection import Selection
from scheduling.problem import Floats, Integers
from scheduling.threads import inner_kernel, kernel

# A `hurried` run scores at most this many entries. Finding the next home to score counts as 200 of them.
HURRIED_ENTRIES = 3e9
LOOK_OVERHEAD = 200


def greedy(selection: Selection, epsilon: float, *, hurried: bool = False) -> Integers:
    """Run Algorithm 2 and return the (N,) picks. Ties go to the first home, then to its first entry.

    When `hurried`, a run that would take more than several seconds stops with the picks made so far.
    """
    problem, fleet = selection.problem, selection.fleet
    prices = 2 * problem.penalty * problem.goal
    _, gains = selection.best_at(prices, EXACT)
    leaves = 1 << (problem.homes - 1).bit_length()
    bounds = np.concatenate([gains, np.full(leaves - problem.homes, -np.inf)])
    tree = np.tile(np.arange(leaves), 2)
    picks = np.full(problem.homes, OUT)
    looks = HURRIED_ENTRIES / (fleet.widest + LOOK_OVERHEAD) if hurried else math.inf
    saved, ended = _forward(fleet, bounds, tree, selection.max_homes, float(epsilon), looks, picks, prices)
    if ended:
        exchange(selection, float(epsilon), saved, picks, prices, hurried=hurried)
    return picks


@inner_kernel
def _play(tree: Integers, bounds: Floats, node: int) -> None:
    """Set a node of the tournament tree to the first home with the highest bound beneath it."""
    left, right = tree[2 * node], tree[2 * node + 1]
    tree[node] = left if bounds[left] >= bounds[right] else right


@inner_kernel
def _set_bound(tree: Integers, bounds: Floats, i: int, bound: float) -> None:
    bounds[i] = bound
    node = (len(bounds) + i) // 2
    while node:
        _play(tree, bounds, node)
        node //= 2


@kernel
def _forward(
    fleet: Fleet,
    bounds: Floats,
    tree: Integers,
    max_homes: int,
    epsilon: float,
    looks: float,
    picks: Integers,
    prices: Floats,
) -> tuple[float, bool]:
    """Take forward steps, scoring at most `looks` homes. Return f, and whether no forward step is left."""
    sums, gains = np.empty((2, len(prices) + 1)), np.empty(fleet.widest)
    for node in range(len(bounds) - 1, 0, -1):
        _play(tree, bounds, node)
    saved, enrolled = 0.0, 0
    while looks > 0:
        i, least = tree[1], least_gain(saved, enrolled, epsilon)
        if enrolled == max_homes or bounds[i] <= least:
            return saved, True
        k, gain = best_of(gains, entry_gains(fleet, i, prices, EXACT, sums, gains), -np.inf)
        looks -= 1
        _set_bound(tree, bounds, i, gain)
        if tree[1] == i and gain > least:
            picks[i] = fleet.menus.first[i] + k
            shift_prices(fleet, i, picks[i], 1.0, prices)
            _set_bound(tree, bounds, i, -np.inf)
            saved += gain
            enrolled += 1
    return saved, False
