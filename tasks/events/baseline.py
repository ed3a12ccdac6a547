"""An event's saving against a day-matching baseline, the kind of rule that markets use."""

import numpy as np
from numpy.typing import NDArray

from scheduling.delivery.measurement.observed import tolerated_exceptions
from scheduling.delivery.measurement.savings import MOST_UNKNOWN
from tasks.events.event_hours import Mask
from tasks.events.observe import EventReadings

# The baseline is scaled, by at most this share, to match the load from four hours to one hour before the
# event.
_ADJUSTMENT_HOURS, _MOST_ADJUSTMENT = (4, 1), 0.2


def against_baseline(seen: EventReadings, cells: Mask | None = None) -> NDArray[np.float64]:
    """Return the (horizon,) kWh saved: the asked homes' adjusted mean load on like days, less their load.

    The saving is scaled up to cover homes without a reading, and is NaN in an event hour with no readings.
    The (n, horizon) mask `cells` limits it to some hours of each home.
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
    """Return the kWh saved against the baseline, summed over the (n, horizon) mask `cells`.

    An hour with no readings makes the total NaN, unless it concerns a quarter of the homes at most.
    """
    observed, by_hour = seen.observed, against_baseline(seen, cells)
    homes = (observed.affected & cells & ~observed.dark & np.isfinite(seen.like_days_kwh)).sum(axis=0)
    few = np.isnan(by_hour) & (homes <= tolerated_exceptions(int(observed.asked.sum()), MOST_UNKNOWN))
    return float(by_hour[~few].sum()) if homes[~few].any() else np.nan
