"""Which of a meter's readings can be believed."""

import numpy as np

from scheduling.thermal.conditions import Bools, Floats

STUCK_HOURS = 48
"""Even an empty home varies a little from hour to hour. A meter that repeats itself this long is faulty."""

_LARGEST_KWH = 1e6
_FENCE_RANGES = 3.0
_GLITCH_WIDTHS = 10.0


def as_readings(kwh: Floats) -> Floats:
    """A float64 copy in which infinities and overflow codes are gaps."""
    readings = np.array(kwh, np.float64)
    readings[~(np.abs(readings) < _LARGEST_KWH)] = np.nan
    return readings


def stuck(kwh: Floats) -> Bools:
    """(T,) the readings in a run of `STUCK_HOURS` or more equal ones. A gap does not end a run."""
    read = np.flatnonzero(~np.isnan(kwh))
    run = np.cumsum(np.diff(kwh[read], prepend=np.nan) != 0)
    flags = np.zeros(kwh.size, np.bool_)
    flags[read] = np.bincount(run)[run] >= STUCK_HOURS
    return flags


def quantiles(values: Floats, *shares: float) -> list[float]:
    """As `np.quantile`, which takes several times as long, of values that hold no NaN."""
    ranks = np.multiply(shares, values.size - 1)
    return [float(value) for value in np.interp(ranks, np.arange(values.size), np.sort(values))]


def fences(kwh: Floats) -> tuple[float, float]:
    """Limits far outside the usual range of some readings, which hold no NaN."""
    low, high = quantiles(kwh, 0.02, 0.98)
    return low - _FENCE_RANGES * (high - low), high + _FENCE_RANGES * (high - low)


def fenced(kwh: Floats, lowest: float, highest: float) -> Floats:
    """Rare loads, such as a car's, are cut at the fences. Readings beyond any load become gaps."""
    cut = kwh.clip(lowest, highest)
    return np.where(np.abs(kwh - cut) > _GLITCH_WIDTHS * (highest - lowest), np.nan, cut)
