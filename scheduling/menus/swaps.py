"""Local search: homes take turns to swap their entry for another, while the others stay fixed."""

from copy import copy

import numpy as np

from scheduling.menus.entries import OUT
from scheduling.menus.gains import Fleet, best_of, entry_gains, shift_prices
from scheduling.menus.selection import Selection
from scheduling.pricing.smoothing import Relaxation
from scheduling.problem import Floats, Integers, stake
from scheduling.threads import inner_kernel, kernel

# A descent ends when a sweep gains no more than this share of the `stake` for each home it visits.
SETTLED = 3e-11
MAX_SWEEPS = 50


class Swaps:
    """A selection being improved: `picks`, and its `objective`."""

    def __init__(self, selection: Selection, relaxed: Relaxation, picks: Integers) -> None:
        self.selection = selection
        self.relaxed = relaxed
        self.picks = picks.copy()
        problem, effort = selection.problem, selection.effort(picks)
        self.objective = problem.cost(effort) + selection.cost_per_home * int((picks != OUT).sum())
        self._prices = 2 * problem.penalty * (problem.goal - problem.reduction(effort))

    def copy(self) -> "Swaps":
        twin = copy(self)
        twin.picks, twin._prices = self.picks.copy(), self._prices.copy()
        return twin

    def descend(self, homes: Integers) -> None:
        """Give each of these homes its best entry in turn, until a whole sweep gains next to nothing."""
        for _ in range(MAX_SWEEPS):
            gain = self._sweep(homes, np.zeros(1), np.ones(1), np.zeros((1, len(homes))))
            if gain <= SETTLED * len(homes) * stake(self.selection.problem, self.objective):
                return

    def anneal(
        self, homes: Integers, temperatures: Floats, couplings: Floats, rng: np.random.Generator
    ) -> None:
        """Run one sweep at each temperature, in which a home may also draw a worse entry.

        A home sees the share `coupling` of the real mismatch's prices, and the relaxation's for the rest.
        That lets a large home move before others have made room for it.
        """
        self._sweep(homes, temperatures, couplings, rng.random((len(temperatures), len(homes))))

    def _sweep(self, homes: Integers, temperatures: Floats, couplings: Floats, draws: Floats) -> float:
        selection, picks = self.selection, self.picks
        users = np.bincount(picks[picks != OUT], minlength=len(selection.menus.entries.total))
        room = selection.max_homes - int(users.sum()), selection.max_schedules - int(np.count_nonzero(users))
        terms = self.relaxed.hourly, selection.cost_per_home, self.relaxed.toll
        schedule = temperatures, couplings, draws
        gain = _sweeps(selection.fleet, homes, schedule, terms, room, users, picks, self._prices)
        self.objective -= gain
        return gain


@inner_kernel
def _draw(gains: Floats, count: int, fee: float, temperature: float, draw: float) -> int:
    """Draw an entry or OUT, with probability in proportion to exp(gain / temperature). Overwrites `gains`."""
    leader, best = best_of(gains, count, fee)
    if temperature == 0.0:
        return leader
    total = np.exp((fee - best) / temperature)
    for k in range(count):
        gains[k] = np.exp((gains[k] - best) / temperature) if gains[k] > best - 10 * temperature else 0.0
        total += gains[k]
    left = draw * total
    for k in range(count):
        left -= gains[k]
        if left < 0.0:
            return k
    return OUT


@inner_kernel
def _exact_gain(fleet: Fleet, i: int, entry: int, prices: Floats, fee: float) -> float:
    """Return the fall in the objective when home i, which is not enrolled, takes this entry."""
    if entry == OUT:
        return 0.0
    entries, gain = fleet.menus.entries, -fee
    for run in range(entries.first_run[entry], entries.first_run[entry + 1]):
        s = entries.height[run]
        for t in range(entries.start[run], entries.stop[run]):
            m = fleet.mean[i, t]
            gain += s * (prices[t] * m - s * fleet.penalty[t] * (fleet.variance[i, t] + m * m))
    return float(gain)


@kernel
def _sweeps(
    fleet: Fleet,
    homes: Integers,
    schedule: tuple[Floats, Floats, Floats],
    terms: tuple[Floats, float, float],
    room: tuple[int, int],
    users: Integers,
    picks: Integers,
    prices: Floats,
) -> float:
    """Sweep through the homes, keeping `prices` at 2 q (g - reduction). Returns the fall in the objective.

    `room` is how many more homes and distinct entries are allowed; `users` counts the homes on each entry.
    """
    temperatures, couplings, draws = schedule
    relaxed_prices, fee, toll = terms
    places, schedules = room
    hours = len(prices)
    sums, gains, felt = np.empty((2, hours + 1)), np.empty(fleet.widest), np.empty(hours)
    gained = 0.0
    for sweep in range(len(temperatures)):
        temperature, coupling = temperatures[sweep], couplings[sweep]
        # With a limit on homes, the toll is what makes members leave so that others can try.
        hurdle = fee + toll if temperature > 0.0 else fee
        for j in range(len(homes)):
            i, old = homes[j], picks[homes[j]]
            if old != OUT:
                shift_prices(fleet, i, old, -1.0, prices)
                users[old] -= 1
                schedules += users[old] == 0
                places += 1
            elif places == 0:
                continue

            for t in range(hours):
                felt[t] = coupling * prices[t] + (1.0 - coupling) * relaxed_prices[t]
            first, count = fleet.menus.first[i], entry_gains(fleet, i, felt, coupling, sums, gains)
            for k in range(count if schedules == 0 else 0):
                if users[first + k] == 0:
                    gains[k] = -np.inf
            k = _draw(gains, count, hurdle, temperature, draws[sweep, j])
            picks[i] = new = OUT if k == OUT else first + k

            if new != old:
                gained += _exact_gain(fleet, i, new, prices, fee) - _exact_gain(fleet, i, old, prices, fee)
            if new != OUT:
                shift_prices(fleet, i, new, 1.0, prices)
                schedules -= users[new] == 0
                users[new] += 1
                places -= 1
    return gained
