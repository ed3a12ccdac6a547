"""What a menu entry is worth to a home: the kernels that every menu algorithm shares."""

from typing import NamedTuple

import numpy as np

from scheduling.menus.entries import BUDGET_ROUNDING, OUT, Entries, Menus
from scheduling.problem import Floats, Integers
from scheduling.threads import inner_kernel, kernel

# These are the values of `own`: the share of m^2 that is added to v in a gain. The dual adds none. With all
# of it, and at the prices 2 q (g - reduction), a gain is the exact fall in cost when the home joins.
RELAXED = 0.0
EXACT = 1.0


class Fleet(NamedTuple):
    """A Problem's arrays and its homes' menus, in a form that compiled code can take."""

    mean: Floats
    variance: Floats
    goal: Floats
    penalty: Floats
    budget: Floats
    menus: Menus
    widest: int


@inner_kernel
def entry_gains(fleet: Fleet, i: int, prices: Floats, own: float, sums: Floats, gains: Floats) -> int:
    """Write sum_t (lambda_t m_t s_t - q_t v_t s_t^2) for each entry s of home i; return how many there are.

    `own` is RELAXED or EXACT. Entries closed to the home get -inf. `sums` is (2, tau + 1) of scratch space.
    """
    entries = fleet.menus.entries
    first = fleet.menus.first[i]
    count = fleet.menus.last[i] - first
    worth = risk = sums[0, 0] = sums[1, 0] = 0.0
    for t in range(len(prices)):
        m = fleet.mean[i, t]
        worth += prices[t] * m
        risk += fleet.penalty[t] * (fleet.variance[i, t] + own * m * m)
        sums[0, t + 1], sums[1, t + 1] = worth, risk

    budget = fleet.budget[i] * (1 + BUDGET_ROUNDING)
    run = entries.first_run[first]
    # Unsigned indices spare the inner loops a test for negative ones.
    entry, runs = np.uint64(first), range(np.uint64(run), np.uint64(entries.first_run[first + count]))
    if len(runs) == count:
        k = np.uint64(0)
        for r in runs:
            start, stop, height = entries.start[r], entries.stop[r], entries.height[r]
            gain = height * (sums[0, stop] - sums[0, start] - height * (sums[1, stop] - sums[1, start]))
            gains[k] = gain if entries.total[entry + k] <= budget else -np.inf
            k += np.uint64(1)
    else:
        for j in range(count):
            gain = 0.0
            for run in range(entries.first_run[first + j], entries.first_run[first + j + 1]):
                start, stop, height = entries.start[run], entries.stop[run], entries.height[run]
                gain += height * (sums[0, stop] - sums[0, start] - height * (sums[1, stop] - sums[1, start]))
            gains[j] = gain if entries.total[first + j] <= budget else -np.inf

    if fleet.menus.mixed[i]:
        for j in range(count):
            block = entries.first_run[first + j]
            for hour in range(entries.start[block], entries.stop[block]):
                if fleet.menus.direction[i, hour] == -entries.sign[first + j]:
                    gains[j] = -np.inf
    return int(count)


@inner_kernel
def best_of(gains: Floats, count: int, floor: float) -> tuple[int, float]:
    """Return the index and value of the first largest gain, or OUT and `floor` if none is above `floor`."""
    best = OUT
    for k in range(count):
        if gains[k] > floor:
            best, floor = k, gains[k]
    return best, floor


@kernel
def best_entries(
    fleet: Fleet, first: int, last: int, prices: Floats, own: float, picks: Integers, best: Floats
) -> None:
    """Fill in the best entry and its gain for the homes first to last; OUT and -inf if none is open."""
    sums, gains = np.empty((2, len(prices) + 1)), np.empty(fleet.widest)
    for i in range(first, last):
        k, best[i] = best_of(gains, entry_gains(fleet, i, prices, own, sums, gains), -np.inf)
        picks[i] = OUT if k == OUT else fleet.menus.first[i] + k


@inner_kernel
def shift_prices(fleet: Fleet, i: int, entry: int, way: float, prices: Floats) -> None:
    """Keep the prices at 2 q (g - reduction) as home i takes up an entry (way 1) or drops it (way -1)."""
    if entry == OUT:
        return
    entries = fleet.menus.entries
    for run in range(entries.first_run[entry], entries.first_run[entry + 1]):
        for t in range(entries.start[run], entries.stop[run]):
            prices[t] -= way * 2.0 * fleet.penalty[t] * fleet.mean[i, t] * entries.height[run]


@kernel
def efforts_of(entries: Entries, picks: Integers, effort: Floats) -> None:
    """Write each home's picked schedule into `effort`, which is (N, tau) and starts as zeros."""
    for i in range(len(picks)):
        if picks[i] != OUT:
            for run in range(entries.first_run[picks[i]], entries.first_run[picks[i] + 1]):
                for t in range(entries.start[run], entries.stop[run]):
                    effort[i, t] = entries.height[run]
