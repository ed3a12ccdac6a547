"""Algorithm 2 from its first backward step on, when gains can rise and old ones are no longer upper bounds.

Every gain is linear in the prices of a few hours. A table holds those coefficients with a column for each
home, so that a step rescans only the entries whose hours it touched, and does so in vector instructions.

Slot k is the k-th entry of every home's own menu. Its rows are the home, the gain's constant, and a
coefficient for each hour of the slot. Outsiders' gains from joining fill the columns from the left, in
the same order in every slot. The gains of the slot's members from leaving fill them from the right.
"""

import math
from typing import NamedTuple

import numpy as np

from scheduling.menus.entries import BUDGET_ROUNDING, OUT, Menus
from scheduling.menus.gains import Fleet, shift_prices
from scheduling.menus.selection import Selection
from scheduling.problem import Floats, Integers
from scheduling.threads import inner_kernel, kernel

JOIN, LEAVE = 0, 1

# Gains below this share of f, the cost saved, are rounding. Taking them could add and drop one home for ever.
ROUNDING = 1e-14

# A `hurried` run is skipped if its table would exceed HURRIED_CELLS, and stops after HURRIED_READS cell
# reads.
HURRIED_CELLS = 4e7
HURRIED_READS = 3e10

# This many columns are scanned at a time, so that their gains stay in the processor's fastest cache.
BLOCK = 512


class Slots(NamedTuple):
    """Slot k has the rows top[k] to top[k + 1] of `cells`, and the hours start[k] to stop[k].

    `gain`, `column` and `stale` are (2, K): each slot's best positive gain from joining and from
    leaving, where it is, and whether it has to be found again.
    """

    cells: Floats
    top: Integers
    start: Integers
    stop: Integers
    members: Integers
    gain: Floats
    column: Integers
    stale: Integers


@inner_kernel
def least_gain(saved: float, enrolled: int, epsilon: float) -> float:
    """Return the gain that a step must exceed to raise f = `saved` by the factor 1 + epsilon / n^2."""
    return saved * max(epsilon / max(enrolled * enrolled, 1), ROUNDING)


def exchange(
    selection: Selection, epsilon: float, saved: float, picks: Integers, prices: Floats, *, hurried: bool
) -> None:
    """Continue Algorithm 2 from f = `saved` until no step is left, changing `picks` and `prices` in place."""
    if (picks == OUT).all():
        return
    fleet = selection.fleet
    homes = np.flatnonzero(fleet.mean.any(axis=1) & (fleet.budget > 0))
    start, stop = _slot_hours(fleet.menus, fleet.widest, len(prices))
    top = np.concatenate([[0], np.cumsum(2 + stop - start)])
    if hurried and top[-1] * len(homes) > HURRIED_CELLS:
        return
    slots = fleet.widest
    best = np.zeros((2, slots)), np.full((2, slots), OUT), np.ones((2, slots), np.int64)
    table = Slots(np.empty((top[-1], len(homes))), top, start, stop, np.zeros(slots, np.int64), *best)
    reads = HURRIED_READS if hurried else math.inf
    _steps(fleet, table, homes, selection.max_homes, epsilon, saved, reads, picks, prices)


def _slot_hours(menus: Menus, slots: int, hours: int) -> tuple[Integers, Integers]:
    """The span of hours that each slot covers in any home's menu."""
    entries, firsts = menus.entries, np.unique(menus.first)
    entry = np.arange(len(entries.total))
    slot = entry - firsts[np.searchsorted(firsts, entry, side="right") - 1]
    start, stop = np.full(slots, hours), np.zeros(slots, np.int64)
    np.minimum.at(start, slot, entries.start[entries.first_run[:-1]])
    np.maximum.at(stop, slot, entries.stop[entries.first_run[1:] - 1])
    return start, stop


@inner_kernel
def _write(fleet: Fleet, table: Slots, k: int, column: int, i: int, way: float) -> None:
    """Put home i's gain from joining slot k (way 1) or from leaving it (way -1) into a column."""
    entries, entry, top = fleet.menus.entries, fleet.menus.first[i] + k, table.top[k]
    for row in range(top + 2, table.top[k + 1]):
        table.cells[row, column] = 0.0
    constant = -np.inf
    if entry < fleet.menus.last[i] and entries.total[entry] <= fleet.budget[i] * (1 + BUDGET_ROUNDING):
        constant = 0.0
        for run in range(entries.first_run[entry], entries.first_run[entry + 1]):
            s = entries.height[run]
            for t in range(entries.start[run], entries.stop[run]):
                m = fleet.mean[i, t]
                constant -= fleet.penalty[t] * s * s * (m * m + way * fleet.variance[i, t])
                table.cells[top + 2 + t - table.start[k], column] = way * m * s
    table.cells[top, column], table.cells[top + 1, column] = i, constant


@kernel
def _scan(table: Slots, side: int, k: int, first: int, last: int, prices: Floats, gains: Floats) -> None:
    """Update slot k's best gain on one side (JOIN or LEAVE) from the columns first to last."""
    top, best, winner = table.top[k], table.gain[side, k], table.column[side, k]
    for left in range(first, last, BLOCK):
        width = min(BLOCK, last - left)
        constants = table.cells[top + 1, left:]
        for j in range(width):
            gains[j] = constants[j]
        for t in range(table.start[k], table.stop[k]):
            price, coefficients = prices[t], table.cells[top + 2 + t - table.start[k], left:]
            for j in range(width):
                gains[j] += price * coefficients[j]
        contenders = 0
        for j in range(width):
            contenders += gains[j] >= best
        for j in range(width if contenders else 0):
            if gains[j] > best or (
                gains[j] == best and winner != OUT and table.cells[top, left + j] < table.cells[top, winner]
            ):
                best, winner = gains[j], left + j
    table.gain[side, k], table.column[side, k] = best, winner


@kernel
def _leader(table: Slots, side: int, outsiders: int, prices: Floats, gains: Floats) -> tuple[int, int]:
    """Return the slot with the best gain on one side, and the number of cells read to find it."""
    columns = table.cells.shape[1]
    leader, best, first_home, reads = 0, 0.0, 0.0, 0
    for k in range(len(table.start)):
        if table.stale[side, k]:
            first, last = (0, outsiders) if side == JOIN else (columns - table.members[k], columns)
            table.gain[side, k], table.column[side, k], table.stale[side, k] = 0.0, OUT, 0
            _scan(table, side, k, first, last, prices, gains)
            reads += (last - first) * (table.top[k + 1] - table.top[k])
        gain, home = table.gain[side, k], table.cells[table.top[k], table.column[side, k]]
        if gain > best or (gain == best and gain > 0.0 and home < first_home):
            leader, best, first_home = k, gain, home
    return leader, reads


@kernel
def _close_gap(table: Slots, side: int, k: int, gap: int, last: int) -> None:
    """Remove a column of slot k by moving that side's last column into it."""
    for row in range(table.top[k], table.top[k + 1]):
        table.cells[row, gap] = table.cells[row, last]
    if table.column[side, k] == gap:
        table.stale[side, k] = 1
    elif table.column[side, k] == last:
        table.column[side, k] = gap


@kernel
def _steps(
    fleet: Fleet,
    table: Slots,
    homes: Integers,
    max_homes: int,
    epsilon: float,
    saved: float,
    reads: float,
    picks: Integers,
    prices: Floats,
) -> None:
    slots, columns, gains = len(table.start), len(homes), np.empty(BLOCK)
    outsiders = 0
    for i in homes:
        if picks[i] == OUT:
            for k in range(slots):
                _write(fleet, table, k, outsiders, i, 1.0)
            outsiders += 1
        else:
            k = picks[i] - fleet.menus.first[i]
            table.members[k] += 1
            _write(fleet, table, k, columns - table.members[k], i, -1.0)

    while reads > 0:
        enrolled = columns - outsiders
        least = least_gain(saved, enrolled, epsilon)
        for side in range(LEAVE if enrolled == max_homes else JOIN, LEAVE + 1):
            slot, read = _leader(table, side, outsiders, prices, gains)
            reads -= read
            if table.gain[side, slot] > least:
                break
        else:
            return
        saved += table.gain[side, slot]
        column = table.column[side, slot]
        i = int(table.cells[table.top[slot], column])
        shift_prices(fleet, i, fleet.menus.first[i] + slot, 1.0 if side == JOIN else -1.0, prices)
        for k in range(slots):
            if table.start[k] < table.stop[slot] and table.start[slot] < table.stop[k]:
                # On the side of this step gains only fell, so a slot with no positive gain still has none.
                table.stale[side, k] |= table.gain[side, k] > 0.0
                table.stale[1 - side, k] = 1

        if side == JOIN:
            outsiders -= 1
            for k in range(slots):
                _close_gap(table, side, k, column, outsiders)
            table.members[slot] += 1
            _write(fleet, table, slot, columns - table.members[slot], i, -1.0)
            picks[i] = fleet.menus.first[i] + slot
        else:
            _close_gap(table, side, slot, column, columns - table.members[slot])
            table.members[slot] -= 1
            for k in range(slots):
                _write(fleet, table, k, outsiders, i, 1.0)
                _scan(table, 1 - side, k, outsiders, outsiders + 1, prices, gains)
            outsiders += 1
            picks[i] = OUT
