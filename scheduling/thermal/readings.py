"""Which of a meter's readings can be believed."""

import numpy as np

from scheduling.thermal.conditions import Bools, Floats
from scheduling.threads import kernel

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


@kernel
def stuck(kwh: Floats) -> Bools:
    """(T,) the readings in a run of `STUCK_HOURS` or more equal ones. A gap does not end a run."""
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
    """As `np.quantile`, which takes several times as long, of values that hold no NaN."""
    ordered, last, found = np.sort(values), values.size - 1, []
    for share in shares:
        below, beyond = divmod(share * last, 1)
        low, high = float(ordered[int(below)]), float(ordered[min(int(below) + 1, last)])
        found.append(low + beyond * (high - low) if beyond else low)
    return found


def fences(kwh: Floats) -> tuple[float, float]:
    """Limits far outside the usual range of some readings, which hold no NaN."""
    low, high = quantiles(kwh, 0.02, 0.98)
    return low - _FENCE_RANGES * (high - low), high + _FENCE_RANGES * (high - low)


def fenced(kwh: Floats, lowest: float, highest: float) -> Floats:
    """Rare loads, such as a car's, are cut at the fences. Readings beyond any load become gaps."""
    if not np.count_nonzero((kwh < lowest) | (kwh > highest)):
        return kwh
    cut = kwh.clip(lowest, highest)
    return np.where(np.abs(kwh - cut) > _GLITCH_WIDTHS * (highest - lowest), np.nan, cut)
