"""What a call is worth if it is kept for the days left, found by playing each version of the period out."""

import numpy as np

from scheduling.peaks.draws import PeriodDraws, highest
from scheduling.peaks.errors import Floats

CALL_COST = 0.025
"""What a call costs the homes, as a share of a billed peak. No call is made that is worth less."""
_IN_WINDOW = 0.92
_THRESHOLDS = (CALL_COST, 0.05, 0.1, 0.18, 0.3)
_PLAYED = 500


def kept_values(draws: PeriodDraws, seed: int = 0) -> Floats:
    """Return what the first, second and each further call is worth in the days left, in billed peaks.

    In each version, a day is judged by a forecast with an error, and is called if its chance passes a
    threshold. Each number of calls gets its best threshold. The values are net of `CALL_COST`.
    """
    count, later = draws.count, np.log(draws.later_kw[:_PLAYED])
    so_far_kw = np.column_stack([draws.earlier_kw, draws.today_kw.max(axis=1)])[:_PLAYED]
    so_far = np.log(np.maximum(highest(so_far_kw, count), 1e-9))
    if not later.size:
        return np.zeros(0)
    to_beat, to_stay = _running_bar(so_far, later), _running_bar(so_far, later[:, ::-1])[:, -2::-1]
    billed, to_beat = later >= to_beat[:, -1:], to_beat[:, :-1]
    seen = later + draws.error * np.random.default_rng(seed).standard_normal(later.shape)
    to_stay = np.maximum(to_stay, later.min())
    stays = _above(seen - to_stay.mean(axis=0), np.hypot(to_stay.std(axis=0), draws.error))
    chance = np.minimum(_above(seen - to_beat, 1.2 * draws.error), stays)
    gain = _IN_WINDOW * billed - CALL_COST
    totals = []
    for threshold in _THRESHOLDS:
        called = chance > threshold
        turn = np.cumsum(called, axis=1)[called]
        totals.append(np.cumsum(np.bincount(turn, gain[called], later.shape[1] + 1)) / len(later))
    # A few hundred versions give rough values, so each is averaged with the next.
    values = np.maximum(np.diff(np.max(totals, axis=0)), 0)
    return np.asarray((values + np.append(values[1:], 0)) / 2)


def _running_bar(so_far: Floats, later: Floats) -> Floats:
    """Return the (draws, days + 1) lowest billed peak, before each of the `later` days and after the last."""
    passed = later
    for rank in range(so_far.shape[1]):
        bar = np.maximum.accumulate(np.column_stack([so_far[:, rank], passed]), axis=1)
        passed = np.minimum(passed, bar[:, :-1])  # What a day displaces competes for the next rank.
    return np.asarray(bar)


def _above(margin: Floats, spread: Floats | float) -> Floats:
    """Return about the chance that a normal error of standard deviation `spread` stays within `margin`."""
    return 0.5 + 0.5 * np.tanh(0.85 * margin / spread)
