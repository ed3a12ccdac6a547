"""Which hours of each home count towards an event's total, and what was promised for them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT, Observed
from tasks.days import HOUR
from tasks.inputs.events.event import APART_HOURS, Event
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
    added = Event(event.day, event.added_rows).offsets_f(ids, event.day.and_after(AFTER_MIDNIGHT)) != 0
    from_file, own = added.any(axis=1, keepdims=True), setback_hours(observed) & added
    busy = own.sum(axis=0) >= max(_BUSY_SHARE * own.sum(axis=0).max(), 1)
    wanted = called_hours(event, run) | from_file & busy | own
    return np.asarray(wanted & observed.asked[:, None] & ~observed.in_next_event)


def net_hours(observed: Observed) -> Mask:
    """Return an (n, horizon) mask of the hours that count towards the net figure."""
    return np.asarray(observed.affected.any(axis=0) & ~observed.in_next_event)


def setback_hours(observed: Observed) -> Mask:
    """Return an (n, horizon) mask of the hours of setback, as opposed to pre-conditioning.

    The setback hours are those whose offset has the same sign as the last offset of the home's event.
    """
    way = np.sign(observed.offset_f)
    setbacks, last_way, idle_hours = (
        np.zeros(way.shape, bool),
        np.zeros(len(way)),
        np.full(len(way), APART_HOURS),
    )
    for hour in reversed(range(way.shape[1])):
        last_way = np.where(idle_hours >= APART_HOURS, way[:, hour], last_way)
        setbacks[:, hour] = way[:, hour] * last_way > 0
        idle_hours = np.where(way[:, hour] == 0, idle_hours + 1, 0)
    return np.asarray(setbacks & observed.affected)
