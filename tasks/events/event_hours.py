"""Which hours of each home count towards an event's total, and what was promised for them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT, Observed
from tasks.days import HOUR
from tasks.inputs.events.event import Event
from tasks.store.runs import Manifest

Mask = NDArray[np.bool_]

# In an event from a file, an hour counts for all its homes if the number set back is at least this share of
# the number in the busiest hour.
_BUSY_SHARE = 0.1


def called_hours(event: Event, run: Manifest | None) -> Mask:
    """Return a (horizon,) mask of the call's hours: those with a goal or, if none has one, a setback."""
    span = event.day.and_after(AFTER_MIDNIGHT)
    hours = np.zeros(span.hours, bool)
    if run is None or event.call is None:
        return hours
    hours[: len(run.hours.goal_kwh)] = np.array(run.hours.goal_kwh) > 0
    if not hours.any():
        setbacks = event.call.rows.drop_duplicates("premise_id", keep="last")[["start", "end"]]
        for first, stop in (setbacks.drop_duplicates().to_numpy() - span.start) // HOUR:
            hours[first:stop] = True
    return hours


def promise(run: Manifest | None) -> NDArray[np.float64] | None:
    """Return the (3, horizon) kWh that the called run promised: expected, then its band's low and high."""
    return np.array(run.plans["dispatch"].through_next_morning(AFTER_MIDNIGHT)) if run else None


def counted_hours(event: Event, run: Manifest | None, ids: "pd.Index[str]", observed: Observed) -> Mask:
    """Return an (n, horizon) mask of the hours of each asked home that count towards the total.

    Within an event's hours, the snapback of a home that has finished counts against the others' savings. A
    few homes that a file sets back at another time add their own hours, but not everyone else's snapback.
    """
    from_file = ids.isin(event.file_rows["premise_id"])[:, None]
    own = setback_hours(observed) & from_file
    busy = own.sum(axis=0) >= max(_BUSY_SHARE * own.sum(axis=0).max(), 1)
    wanted = called_hours(event, run) | from_file & busy | own
    return np.asarray(wanted & observed.asked[:, None] & ~observed.in_next_event)


def setback_hours(observed: Observed) -> Mask:
    """Return an (n, horizon) mask of the hours of setback, as opposed to pre-conditioning.

    In an unbroken run of offsets, the setback hours are those with the same sign as the last offset.
    """
    way = np.sign(observed.offset_f)
    ends = way.copy()
    for hour in reversed(range(way.shape[1] - 1)):
        ends[:, hour] = np.where(way[:, hour] * way[:, hour + 1], ends[:, hour + 1], way[:, hour])
    return np.asarray((way * ends > 0) & observed.affected)
