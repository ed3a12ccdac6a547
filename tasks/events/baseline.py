"""The saving against a day-matching baseline, which is a rule of the kind that markets use."""

import numpy as np
from numpy.typing import NDArray

from scheduling.delivery.measurement.observed import odd_homes
from scheduling.delivery.measurement.savings import MOST_UNKNOWN
from tasks.events.event_hours import Mask
from tasks.events.observe import EventReadings

# The baseline is scaled to the first three of the four hours before the event, by at most this share.
_ADJUSTMENT_HOURS, _MOST_ADJUSTMENT = (4, 1), 0.2


def against_baseline(seen: EventReadings, cells: Mask | None = None) -> NDArray[np.float64]:
    """(horizon,) the asked homes' adjusted mean of like days, less their load, scaled up for the unread.

    `cells` (n, horizon) limits it to some hours of each home. An hour in which nobody was read is NaN.
    """
    observed = seen.observed
    counted = observed.asked[:, None] & ~observed.dark & np.isfinite(seen.like_days_kwh)
    read = counted & np.isfinite(observed.kwh)

    def sums(over: Mask) -> NDArray[np.float64]:
        return np.array([np.where(over, kwh, 0).sum(axis=0) for kwh in (seen.like_days_kwh, observed.kwh)])

    before = slice(*(max(observed.first_hour - hours, 0) for hours in _ADJUSTMENT_HOURS))
    usual_before, used_before = sums(read & ~observed.affected)[:, before].sum(axis=1)
    ratio = used_before / usual_before if usual_before > 0 else 1.0
    cells = ~observed.in_next_event if cells is None else cells
    usual, used = sums(read & cells)
    saved = np.clip(ratio, 1 - _MOST_ADJUSTMENT, 1 + _MOST_ADJUSTMENT) * usual - used
    share = (read & cells).sum(axis=0) / np.maximum((counted & cells).sum(axis=0), 1)
    return np.where((observed.affected & cells).any(axis=0), saved / np.where(share > 0, share, np.nan), 0)


def baseline_total(seen: EventReadings, cells: Mask) -> float:
    """The sum over the (n, horizon) `cells`. An unread hour makes it NaN, unless only odd homes have it."""
    observed, by_hour = seen.observed, against_baseline(seen, cells)
    homes = (observed.affected & cells & ~observed.dark & np.isfinite(seen.like_days_kwh)).sum(axis=0)
    few = np.isnan(by_hour) & (homes <= odd_homes(int(observed.asked.sum()), MOST_UNKNOWN))
    return float(by_hour[~few].sum()) if homes[~few].any() else np.nan
