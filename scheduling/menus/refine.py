"""From prices to picks: draw each home's entry, swap until nobody gains, and anneal while a gap is left."""

import numpy as np

from scheduling.menus.entries import OUT
from scheduling.menus.exhaustive import search
from scheduling.menus.gains import RELAXED
from scheduling.menus.selection import Selection
from scheduling.menus.swaps import Swaps
from scheduling.pricing.smoothing import Relaxation
from scheduling.problem import Integers, stake

# Picks within this share of the `stake` from the bound are not worth annealing.
CLOSE_ENOUGH = 1e-4

# The homes closest to a tie at the prices swap first, since they can even out the hours cheaply.
DOUBTFUL_HOMES = 1000

# Each pair is the number of those homes that an annealing moves, and its starting temperature as a share of
# the one that would account for the gap. No one setting suits every fleet, so each is tried.
ANNEALINGS = ((300, 0.1), (100, 0.3), (50, 1.0), (100, 0.1), (200, 0.03), (100, 1.0), (50, 0.3), (100, 0.1))
COOLING = 20
FIRST_COUPLING = 0.01

# One annealing scores about this many entries. Its sweeps are capped too: they are cheap with few homes, but
# more of them gain nothing.
ANNEALING_WORK = 5_000_000
MAX_SWEEPS = 1000


def draw_picks(selection: Selection, relaxed: Relaxation) -> Integers:
    """Return the picks that the relaxation drew, adjusted to meet the limit on homes where it binds."""
    picks = relaxed.picks.copy()
    surplus = int((picks != OUT).sum()) - selection.max_homes
    if surplus > 0 or relaxed.toll > 0:
        best, gains = selection.best_at(relaxed.hourly, RELAXED)
        ranked = np.argsort(gains, kind="stable")
        picks[ranked[picks[ranked] != OUT][: max(surplus, 0)]] = OUT
        joining = ranked[picks[ranked] == OUT][::-1][: max(-surplus, 0)]
        picks[joining] = best[joining]
    return picks


def improve(selection: Selection, relaxed: Relaxation, picks: Integers) -> Integers:
    """Return picks at least as good as these, which no change by a single home can improve."""
    size = selection.problem.mean.sum(axis=1)
    everyone = np.flatnonzero(np.isfinite(relaxed.margins) & ((size > 0) | (picks != OUT)))
    if not len(everyone):
        return picks
    # A margin over the home's size says how far the prices would have to move to change its mind.
    certainty = relaxed.margins[everyone] / np.where(size > 0, size, np.nan)[everyone]
    doubtful = everyone[np.argsort(certainty, kind="stable")]
    start = Swaps(selection, relaxed, picks)
    best = start.copy()
    best.descend(doubtful[:DOUBTFUL_HOMES])
    best.descend(everyone)

    rng, settled = np.random.default_rng(0), best
    for count, heat in ANNEALINGS:
        gap, homes = best.objective - relaxed.bound, doubtful[:count]
        if gap <= CLOSE_ENOUGH * stake(selection.problem, best.objective):
            break
        sweeps = min(
            MAX_SWEEPS,
            ANNEALING_WORK // (len(homes) * (selection.fleet.widest + selection.problem.hours)) + 2,
        )
        hottest = heat * gap / min(len(homes), selection.problem.hours)
        temperatures = np.geomspace(hottest, hottest / COOLING, sweeps)
        trial = start.copy()
        trial.anneal(homes, temperatures, np.geomspace(FIRST_COUPLING, 1, sweeps), rng)
        trial.descend(doubtful[:DOUBTFUL_HOMES])
        if trial.objective < best.objective:
            best = trial
    if best is not settled:
        best.descend(everyone)
    return best.picks


def certify(selection: Selection, relaxed: Relaxation, picks: Integers) -> tuple[Integers, float]:
    """Return the picks and a lower bound on the objective. If branch and bound finishes, both are optimal."""
    optimum = search(selection, relaxed, picks)
    if optimum is None:
        return picks, relaxed.bound
    # Among equal optima, a descent leaves out the homes and the hours that add nothing.
    swaps = Swaps(selection, relaxed, optimum)
    swaps.descend(np.flatnonzero(optimum != OUT))
    return swaps.picks, swaps.objective
