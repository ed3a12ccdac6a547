"""Screening of a power system's hourly load, forecast or actual. A system's load is smooth and never zero."""

from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.days import HOUR, Day, Span
from tasks.errors import InputError
from tasks.screening import repeats
from tasks.screening.doubts import Overruled, doubts_table, mark, within
from tasks.screening.report import remedy, statement, summarise
from tasks.screening.series import Floats, Mask, bridged, quantile, runs
from tasks.settings import Settings
from tasks.settings.screening import Check

BRIDGED_HOURS = 3
_SLIP_FACTOR = 5.0
_SPIKE_FACTOR = 1.25
_TIMES_CAP = 5


def sound_load(
    earlier_kw: NDArray[np.float64],
    load_kw: NDArray[np.float64],
    settings: Settings,
    day: Day,
    warnings: list[str],
    doubts: list[pd.DataFrame],
) -> NDArray[np.float64] | None:
    """Return the screened forecast `load_kw`, which starts with `day` and follows the hours of `earlier_kw`.

    The day itself stands in for a doubtful next morning. If too much of the day is doubtful,
    a cap cannot be planned, and any other goal does without the system's load.
    """
    span = Span(day.span.start, day.span.start + HOUR * len(load_kw))
    whole = Span(span.start - HOUR * len(earlier_kw), span.end)
    kept_kw, found = screen_load("forecast_kw", np.append(earlier_kw, load_kw), whole, Overruled.of(settings))
    doubts.append(found := within(found, span))
    kept_kw, cap_kw = kept_kw[len(earlier_kw) :], settings.goal.cap_kw
    morning_kw = kept_kw[day.span.hours :]
    np.copyto(morning_kw, kept_kw[day.same_clock_hours(len(morning_kw))], where=np.isnan(morning_kw))
    if np.isnan(kept_kw).any():
        if cap_kw is None:
            return None
        rows = summarise(found)
        causes = " ".join(statement(row, day.timezone) for row in rows)
        raise InputError(f"inputs.system_load is unsound: {causes} {remedy([row.check for row in rows])}")
    if cap_kw is not None and not cap_kw / _TIMES_CAP < kept_kw.max() < cap_kw * _TIMES_CAP:
        warnings.append(
            f"The system's load peaks at {kept_kw.max():,.0f} kW, which is nowhere near goal.cap_kw "
            f"({cap_kw:,.0f}). Check the unit of both."
        )
    return kept_kw


def screen_load(
    name: str, load_kw: NDArray[np.float64], span: Span, overruled: Overruled
) -> tuple[NDArray[np.float64], pd.DataFrame]:
    """Return the (hours of `span`) load without its doubtful hours, and a table of those under the id `name`.

    Up to three hours are interpolated, and more are NaN. End `span` at the last hour that the caller may see,
    and begin it some weeks earlier if there are any, since a whole day's slip shows only beside other days.
    """
    flags, left = np.zeros(len(load_kw), np.uint8), load_kw.copy()
    mark(flags, Check.ZERO, zero(left), left)
    mark(flags, Check.SLIP, slipped(left), left)
    mark(flags, Check.SPIKE, spike(left), left)
    mark(flags, Check.STUCK, stuck(left), left)
    overruled.applied(flags[None], [name], span)
    return bridged(load_kw, flags > 0, BRIDGED_HOURS), doubts_table(
        "system load", [name], flags[None], span.start
    )


def zero(load_kw: Floats) -> Mask:
    """Zero or less, unless the load came down to it by degrees, as solar can bring a small system's."""
    failed, peak_kw = np.zeros(len(load_kw), bool), quantile(np.abs(load_kw), 0.9)
    for first, stop in runs(load_kw <= 0):
        steps_kw = np.abs(np.diff(load_kw[max(first - 1, 0) : stop + 1]))
        failed[first:stop] = not load_kw[first:stop].any() or (steps_kw > 0.4 * peak_kw).any()
    return failed


def slipped(load_kw: Floats) -> Mask:
    """Hours between sudden changes by a factor of five or more, that are far from most other hours."""
    failed, read = np.zeros(len(load_kw), bool), np.flatnonzero(load_kw > 0)
    if not len(read) or (load_kw < 0).any():
        return failed
    size = np.log(load_kw[read])
    for own in np.split(
        np.arange(len(read)), np.flatnonzero(np.abs(np.diff(size)) > np.log(_SLIP_FACTOR)) + 1
    ):
        failed[read[own]] = abs(quantile(size[own], 0.5) - quantile(size, 0.5)) > np.log(_SLIP_FACTOR)
    return failed


def spike(load_kw: Floats) -> Mask:
    """Up to three hours that leave the curve and rejoin it, by steps far larger than the series' others."""
    failed, steps_kw = np.zeros(len(load_kw), bool), np.diff(load_kw)
    if len(load_kw) < 12:
        return failed
    least_kw = max((_SPIKE_FACTOR - 1) * quantile(np.abs(load_kw), 0.5), 3 * quantile(np.abs(steps_kw), 0.85))
    # A made-up load that is level between its steps has no curve to leave.
    jumps = (
        np.flatnonzero(np.abs(steps_kw) > least_kw)
        if quantile(np.abs(steps_kw), 0.5) > 0
        else np.empty(0, int)
    )
    for out, back in pairwise(jumps):
        if back - out <= BRIDGED_HOURS and steps_kw[out] * steps_kw[back] < 0 and not failed[out]:
            failed[out + 1 : back + 1] = True
    return failed


def stuck(load_kw: Floats) -> Mask:
    """One value for hours, in a series that otherwise changes every hour."""
    failed: Mask = repeats.stuck(load_kw[None], least=6, most=12)[0] & (len(np.unique(load_kw)) > 8)
    for first, stop in runs(failed):
        # A rounded load may rest at its floor through the night.
        failed[first:stop] = stop - first > 20 or load_kw[first] > np.nanmin(load_kw)
    return failed
