"""The billed peaks of a period that has happened, and what a perfect choice of days would have saved."""

from collections.abc import Collection

import numpy as np

from scheduling.peaks.choice import SIZES, Shed, window_starts
from scheduling.peaks.errors import Floats


def billed_hours(load_kw: Floats, count: int) -> list[tuple[int, int]]:
    """Return the day and hour of the `count` highest daily peaks in a (days, 24) load, highest first."""
    known_kw = np.nan_to_num(load_kw, nan=-np.inf)
    days = np.argsort(-known_kw.max(axis=1), kind="stable")[:count]
    return [(int(day), int(known_kw[day].argmax())) for day in days if np.isfinite(load_kw[day]).any()]


def billed_kw(load_kw: Floats, count: int) -> float:
    """Return the sum of the billed peaks of a (days, 24) load."""
    return float(sum(load_kw[hour] for hour in billed_hours(load_kw, count)))


def with_foresight(
    load_kw: Floats, calls: int, hours: int, allowed_hours: Collection[int], shed: Shed
) -> Floats:
    """Return a (days, 24) load after the best call on each of its `calls` highest days."""
    windows = [shed.by_hour(first, first + hours) for first in window_starts(hours, allowed_hours)]
    options_kw = np.array([size * own for size in (*SIZES, 0) for own in windows])
    after_kw = load_kw.copy()
    for day, _ in billed_hours(load_kw, calls):
        after_kw[day] -= options_kw[np.nanmax(load_kw[day] - options_kw, axis=1).argmin()]
    return after_kw
