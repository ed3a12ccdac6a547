"""Screening of a meter's readings for invalid values, stuck runs and outliers."""

import numpy as np

from scheduling.thermal.conditions import Bools, Floats
from scheduling.threads import kernel

STUCK_HOURS = 48
"""Even an empty home varies a little from hour to hour. A meter that repeats itself this long is faulty."""

_LARGEST_KWH = 1e6
_FENCE_RANGES = 3.0
_GLITCH_WIDTHS = 10.0


def as_readings(kwh: Floats) -> Floats:
    """Return a float64 copy in which infinities and overflow codes are NaN."""
    readings = np.array(kwh, np.float64)
    readings[~(np.abs(readings) < _LARGEST_KWH)] = np.nan
    return readings


@kernel
def stuck(kwh: Floats) -> Bools:
    """Return a (T,) mask of runs of `STUCK_HOURS` or more equal readings. A gap does not end a run."""
    flags = np.empty(kwh.size, np.bool_)
    first, count = 0, 0
    for t in range(kwh.size):
        flags[t] = False
        if np.isnan(kwh[t]):
            continue
        if kwh[t] != kwh[first]:
            first, count = t, 0
        count += 1
        if count >= STUCK_HOURS:
            for marked in range(first if count == STUCK_HOURS else t, t + 1):
                flags[marked] = not np.isnan(kwh[marked])
    return flags


def quantiles(values: Floats, *shares: float) -> list[float]:
    """Return quantiles of values that hold no NaN. It matches `np.quantile` and is several times faster."""
    ordered, last, found = np.sort(values), values.size - 1, []
    for share in shares:
        below, beyond = divmod(share * last, 1)
        low, high = float(ordered[int(below)]), float(ordered[min(int(below) + 1, last)])
        found.append(low + beyond * (high - low) if beyond else low)
    return found


def fences(kwh: Floats) -> tuple[float, float]:
    """Return lower and upper outlier limits in kWh, far outside the usual range. `kwh` must hold no NaN."""
    low, high = quantiles(kwh, 0.02, 0.98)
    return low - _FENCE_RANGES * (high - low), high + _FENCE_RANGES * (high - low)


def fenced(kwh: Floats, lowest: float, highest: float) -> Floats:
    """Clip rare loads, such as a car's, to the limits. Readings too far out to be real become NaN."""
    if not np.count_nonzero((kwh < lowest) | (kwh > highest)):
        return kwh
    cut = kwh.clip(lowest, highest)
    return np.where(np.abs(kwh - cut) > _GLITCH_WIDTHS * (highest - lowest), np.nan, cut)
