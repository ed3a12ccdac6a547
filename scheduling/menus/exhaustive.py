"""Branch and bound for a handful of homes, where the bound from the prices is loose.

At any prices, a selection's objective is L plus terms that cannot be negative: each home's regret against
its best choice, and sum_t q_t (reduction_t - target_t)^2 with target = g - lambda / 2q. A partial
selection is dropped once those terms must pass the gap between L and the best objective known.
"""

import numpy as np

from scheduling.menus.entries import OUT
from scheduling.menus.gains import efforts_of
from scheduling.menus.selection import Selection
from scheduling.pricing.smoothing import Relaxation
from scheduling.problem import Floats, Integers

MAX_HOMES = 16
MAX_BRANCHES = 250_000


def search(selection: Selection, relaxed: Relaxation, incumbent: Integers) -> Integers | None:
    """Return the optimal picks, or None if there are too many homes or branches to search."""
    problem = selection.problem
    homes = np.flatnonzero(np.isfinite(relaxed.margins) & problem.mean.any(axis=1))
    if len(homes) > MAX_HOMES:
        return None
    # Large homes are branched on first, because a bad choice for them is pruned soonest.
    homes = homes[np.argsort(-problem.mean[homes].sum(axis=1), kind="stable")]
    choices = [_choices(selection, relaxed, int(home)) for home in homes]

    root = np.sqrt(problem.penalty)
    target = root * problem.goal - relaxed.hourly / np.where(root > 0, 2 * root, 1)
    bound = problem.no_action_cost - target @ target - relaxed.toll * selection.max_homes
    bound -= sum(gains.max() for _, gains, _ in choices)
    gap = selection.objective(incumbent) - bound
    reach = sum((shed.max(axis=0) for _, _, shed in choices), np.zeros(problem.hours))

    picks, regret, excess = np.zeros((1, 0), np.int64), np.zeros(1), -target[None]
    for entries, gains, shed in choices:
        if len(picks) * len(entries) > 20 * MAX_BRANCHES:
            return None
        regrets = regret[:, None] + gains.max() - gains
        parent, child = np.nonzero((regrets < gap) & _within_limits(selection, picks, entries))
        if len(parent) > MAX_BRANCHES:
            return None
        reach = reach - shed.max(axis=0)
        excess, regret = excess[parent] + shed[child], regrets[parent, child]
        miss = excess - np.clip(excess, -reach, 0)
        alive = regret + np.einsum("bt,bt->b", miss, miss) < gap
        picks = np.column_stack([picks[parent[alive]], entries[child[alive]]])
        regret, excess = regret[alive], excess[alive]

    unused = selection.max_homes - (picks != OUT).sum(axis=1)
    above = regret + (excess**2).sum(axis=1) + relaxed.toll * unused
    if not (above < gap - 1e-12 * problem.no_action_cost).any():
        return incumbent
    best = np.full(problem.homes, OUT)
    best[homes] = picks[above.argmin()]
    return best


def _choices(selection: Selection, relaxed: Relaxation, home: int) -> tuple[Integers, Floats, Floats]:
    """Return a home's choices (OUT, then its open entries), their net gains and their kWh times sqrt(q)."""
    problem = selection.problem
    entries, gains = selection.open_entries(home, relaxed.hourly)
    entries, net = np.append(OUT, entries), np.append(0, gains - selection.cost_per_home - relaxed.toll)
    effort = np.zeros((len(entries), problem.hours))
    efforts_of(selection.menus.entries, entries, effort)
    return entries, net, effort * problem.mean[home] * np.sqrt(problem.penalty)


def _within_limits(selection: Selection, picks: Integers, entries: Integers) -> Integers:
    """(B, K): whether each of B partial selections may go on with each of K choices."""
    place = (picks != OUT).sum(axis=1) < selection.max_homes
    distinct = (np.diff(np.sort(picks, axis=1), axis=1, prepend=OUT) != 0).sum(axis=1)
    schedule = np.repeat((distinct < selection.max_schedules)[:, None], len(entries), axis=1)
    for column in picks.T:
        schedule |= column[:, None] == entries
    allowed: Integers = (entries == OUT) | (place[:, None] & schedule)
    return allowed
