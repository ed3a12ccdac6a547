"""What the season's events delivered in its billed peak hours, and the money that this saved."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from scheduling.peaks import Shed
from scheduling.peaks.billing import billed_hours, billed_kw, with_foresight
from scheduling.peaks.errors import Floats
from tasks.days import HOUR, date_range
from tasks.errors import InputError
from tasks.inputs.events.event import Event, gather_events
from tasks.inputs.events.season_limits import season_of
from tasks.peaks import findings
from tasks.peaks.advice import clock_time
from tasks.peaks.calls import read_calls
from tasks.peaks.load import SystemLoad
from tasks.peaks.periods import Period, period_name, period_of, periods_of
from tasks.settings import Settings, require_peaks
from tasks.store import open_store
from tasks.store.peaks import Billed, BilledPeak, BilledPeriod
from tasks.store.settlements import SettledEvent, latest_settled


def billed_peaks(
    settings: Settings,
    first: dt.date,
    last: dt.date,
    events: Sequence[Event],
    settled: Mapping[dt.date, SettledEvent],
) -> tuple[Billed, list[str]]:
    """Return the billed peaks of the periods from `first` to `last`, and warnings about the load.

    The actual load is taken to be metered, so it already holds what the events delivered. A month that
    a season's start divides is billed whole, with the other season's events.
    """
    require_peaks(settings)
    shed, season = _usual_shed(settings, settled, last), season_of(first, settings.contract.season_starts)
    since = (period_of(first, settings) or [first])[0]
    end = (period_of(last, settings) or [last])[-1] if last == season[1] else last
    if (since, end) != (first, last):
        store = open_store(settings.store)
        events = gather_events(settings, store, since, end, [], reading=False)
        others = (latest_settled(store, own.day.date) for own in events if not first <= own.day.date <= last)
        settled, first, last = {**settled, **{own.date: own for own in others if own}}, since, end
    load, periods, doubts = SystemLoad(settings, first, last), [], list[str]()
    if "actual_kw" not in load.reach:
        raise InputError("inputs.system_load has no actual load. Add a column actual_mw, or a file of it.")
    until = min(last, max([load.reach["actual_kw"][1].date(), *(event.day.date for event in events)]))
    seen = load.through(max(first, until))
    since = max(first, load.reach["actual_kw"][0].date())
    for period in periods_of(date_range(since, until) if since <= until else [], settings):
        is_open = period[-1] > last or load.ends_before(period[-1])
        periods.append(
            _bill(settings, period, seen.rows(seen.actual_kw, period), is_open, events, settled, shed)
        )
        doubts += findings.unread_peaks(load, period, last)
        if findings.is_split(period, settings):
            doubts.append(findings.SPLIT_SEASON)
        if period[0] < season[0] or period[-1] > season[1]:
            doubts.append(
                f"{period_name(period[0], period[-1])} lies in two seasons, and the report of each has its "
                "whole saving. To count it once, begin the season on the first of a month."
            )
    if not periods:
        return _total(settings, []), []
    due = min(until, load.reach["actual_kw"][1].date())
    warnings = [*load.warnings, *findings.load_findings(load, seen, periods[0].first, due)[0], *doubts]
    for own in periods:
        if any(peak.delivered_kw is None for peak in own.peaks):
            warnings.append(
                f"A billed peak of {period_name(own.first, own.last)} fell in an event that is not settled, "
                "so it counts as saving nothing yet."
            )
    return _total(settings, periods), warnings


def _bill(
    settings: Settings,
    period: Period,
    load_kw: Floats,
    is_open: bool,
    events: Sequence[Event],
    settled: Mapping[dt.date, SettledEvent],
    shed: Shed | None,
) -> BilledPeriod:
    terms, price = settings.peaks, settings.peaks.price_per_kw
    delivered_kw, inside = _delivered(period, events, settled, settings.timezone)
    peaks = []
    for row, hour in billed_hours(load_kw, terms.count):
        kw, low, high = (None if np.isnan(own) else float(own) for own in delivered_kw[:, row, hour])
        peaks.append(
            BilledPeak(
                start=clock_time(period[row], hour, settings.timezone),
                load_kw=load_kw[row, hour],
                caught=bool(inside[row, hour]),
                delivered_kw=kw,
                low_kw=low,
                high_kw=high,
            )
        )
    # Without the events the peak may have fallen in another hour, so the two bills are compared whole.
    without_kw, paid_kw = load_kw + np.nan_to_num(delivered_kw), billed_kw(load_kw, terms.count)
    saved_kw = billed_kw(without_kw[0], terms.count) - paid_kw
    low_kw, high_kw = (
        saved_kw + way * _reach(without_kw[0], without_kw[end], terms.count) for way, end in ((-1, 1), (1, 2))
    )
    foresight_kw = None
    if shed:
        best_kw = with_foresight(
            without_kw[0], terms.max_calls, terms.hours, settings.contract.allowed_hours, shed
        )
        for row, hour in billed_hours(without_kw[0], terms.count):
            if inside[row, hour] and np.isfinite(delivered_kw[0, row, hour]) and _stays(load_kw[row], hour):
                best_kw[row] = load_kw[row]  # Foresight would have made this very call.
        foresight_kw = max(paid_kw + saved_kw - billed_kw(best_kw, terms.count), saved_kw)

    def money(kw: float | None) -> float | None:
        return None if kw is None or price is None else round(price * kw, 2)

    return BilledPeriod(
        first=period[0],
        last=period[-1],
        open=is_open,
        calls=sum(event.day.date in period for event in events),
        peaks=peaks,
        saved_kw=round(saved_kw, 3),
        foresight_kw=foresight_kw and round(foresight_kw, 3),
        saved=money(saved_kw),
        saved_low=money(low_kw),
        saved_high=money(high_kw),
        foresight_saved=money(foresight_kw),
    )


def _reach(load_kw: Floats, end_kw: Floats, count: int) -> float:
    """Return how far the bill moves towards one end of the days' bands, whose errors add in quadrature."""
    rows, bill_kw = np.arange(len(load_kw))[:, None], billed_kw(load_kw, count)
    moves_kw = [billed_kw(np.where(rows == row, end_kw, load_kw), count) - bill_kw for row in rows]
    return float(np.linalg.norm(moves_kw))


def _stays(load_kw: Floats, hour: int) -> bool:
    """Whether a day's peak is still in `hour`, so that no other window would have lowered it more."""
    return bool(np.nanargmax(load_kw) == hour)


def _delivered(
    period: Period, events: Sequence[Event], settled: Mapping[dt.date, SettledEvent], timezone: str
) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the (3, days, 24) kW delivered with its band, NaN until settled, and the events' own hours."""
    zone, rows = ZoneInfo(timezone), {date: row for row, date in enumerate(period)}
    kw, inside = np.zeros((3, len(period), 24)), np.zeros((len(period), 24), bool)
    for event in events:
        if own := settled.get(event.day.date):
            figures = np.hstack(
                [
                    np.array([part.delivered_kwh, part.low_kwh, part.high_kwh], float)
                    for part in (own.hours, own.after_midnight)
                ]
            )
            starts, counted = [*own.hours.start, *own.after_midnight.start], own.event_hours
        else:
            starts = list(event.span.index("UTC").to_pydatetime())
            seconds = np.array([start.timestamp() for start in starts])
            begun = seconds + HOUR > event.rows["start"].min()
            figures = np.tile(np.where(begun, np.nan, 0), (3, 1))
            counted = np.flatnonzero(begun & (seconds < event.rows["end"].max())).tolist()
        for number, start in enumerate(start.astimezone(zone) for start in starts):
            if start.date() in rows and not start.fold:
                kw[:, rows[start.date()], start.hour] += figures[:, number]
                inside[rows[start.date()], start.hour] |= number in counted
    return kw, inside


def _usual_shed(settings: Settings, settled: Mapping[dt.date, SettledEvent], last: dt.date) -> Shed | None:
    """Return what a call holds: the mean of the settled events' hours or, with none, the goal."""
    shed = read_calls(settings, last, last).shed_on(last + dt.timedelta(days=1), settings)
    totals = [
        (own.total.delivered_kwh or 0) / len(own.event_hours) for own in settled.values() if own.event_hours
    ]
    if not totals or (kw := sum(totals) / len(totals)) <= 0:
        return shed
    return replace(shed, kw=kw) if shed else Shed(kw)


def _total(settings: Settings, periods: list[BilledPeriod]) -> Billed:
    """Add up the periods. Their measurement errors are independent, so the bands add in quadrature."""
    price = settings.peaks.price_per_kw
    table = np.array(
        [[p.saved, p.saved_low, p.saved_high, p.foresight_saved] for p in periods], float
    ).reshape(-1, 4)
    saved, (below, above) = table[:, 0].sum(), np.sqrt(((table[:, 1:3] - table[:, :1]) ** 2).sum(axis=0))
    total, low, high, best = (
        None if price is None or np.isnan(own) else round(float(own), 2)
        for own in (saved, saved - below, saved + above, table[:, 3].sum())
    )
    return Billed(
        price_per_kw=price, periods=periods, saved=total, saved_low=low, saved_high=high, foresight_saved=best
    )
