"""A range of days replayed: the calls that would have been advised, and the peaks that they would catch."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from scheduling.peaks.billing import billed_hours, billed_kw, with_foresight
from scheduling.peaks.errors import Floats
from tasks.days import date_range
from tasks.inputs.events.season_limits import season_of
from tasks.peaks import findings
from tasks.peaks.advice import Adviser, Calls, Prospect, by_day, clock_time, decide
from tasks.peaks.calls import allowance
from tasks.peaks.periods import Period, period_of, periods_of
from tasks.peaks.study_page import study_page
from tasks.publish.pages import Page, write_page
from tasks.settings import Settings
from tasks.store import open_store
from tasks.store.objects import PEAKS
from tasks.store.peaks import PeakAdvice, PeakDay, StudiedPeak, StudiedPeriod, Trade
from tasks.store.runs import new_run_id

_LIMITS_TRIED = (1, 2, 3, 4, 6, 8, 12)


@dataclass(frozen=True, eq=False)
class Study:
    """The advice, and the `daily_kw` peak of the actual load, from the start of the first period."""

    advice: PeakAdvice
    daily_kw: "pd.Series[float]"


def publish_study(settings: Settings, first: dt.date, last: dt.date) -> tuple[PeakAdvice, Page]:
    """Study the days from `first` to `last`, and store the result with its page."""
    study, store, key = (
        study_days(settings, first, last),
        open_store(settings.store),
        f"{PEAKS}/{first}_{last}/{new_run_id()}",
    )
    advice = study.advice.model_copy(update={"path": store.locate(key)})
    days = pd.DataFrame([day.model_dump() for day in advice.days])
    peaks = [
        {"period": own.first, "open": own.open} | peak.model_dump()
        for own in advice.periods
        for peak in own.peaks
    ]
    frames = {
        "days": days,
        "peaks": pd.DataFrame(peaks, columns=["period", "open", *StudiedPeak.model_fields]),
    }
    store.mark()
    write_page(page := study_page(advice, study.daily_kw, settings), advice, frames, store, key)
    return advice, page


def study_days(settings: Settings, first: dt.date, last: dt.date) -> Study:
    """Follow the advice from as far back as the limits count, so that no day's depends on the range."""
    dates, contract = date_range(first, last), settings.contract
    studied = periods_of(dates, settings)
    begin = min([first, *(period[0] for period in studied)])
    if (contract.max_events or contract.max_consecutive_days) and not settings.peaks.limits_by_home:
        opening = season_of(first, contract.season_starts)[0]
        begin = min(begin, opening, *period_of(opening, settings)[:1])
    adviser = Adviser(settings, begin, last)
    prospects, advised, calls = adviser.followed(date_range(begin, last))
    days, periods, daily_kw, foresight_kw = (
        {day.date: day for day in advised},
        [],
        dict[dt.date, float](),
        0.0,
    )
    doubts = []
    for period in studied:
        load_kw, is_open = _without_events(adviser, period, last)
        doubts += findings.unread_peaks(adviser.load, period, last)
        periods.append(_score(settings, period, load_kw, is_open, days, calls, adviser))
        daily_kw |= dict(zip(period, np.fmax.reduce(load_kw, axis=1), strict=True))
        if not is_open and (shed := adviser.made.shed_on(period[0], settings)):
            peaks = settings.peaks
            best_kw = with_foresight(load_kw, peaks.max_calls, peaks.hours, contract.allowed_hours, shed)
            foresight_kw += billed_kw(load_kw, peaks.count) - billed_kw(best_kw, peaks.count)
    closed, price = [period for period in periods if not period.open], settings.peaks.price_per_kw
    saved_kw = [period.saved_kw for period in closed if period.saved_kw is not None]
    warnings, notes = _findings(adviser, [own for own in prospects if own.date >= first])
    advice = PeakAdvice(
        days=[days[date] for date in dates],
        warnings=[*warnings, *doubts],
        notes=notes,
        periods=periods,
        trade=_trade(settings, prospects, closed) if closed else [],
        billed=sum(len(period.peaks) for period in closed),
        caught=sum(peak.outcome == "caught" for period in closed for peak in period.peaks),
        calls=sum(len(period.calls) for period in closed),
        saved=price * sum(saved_kw) if saved_kw and price is not None else None,
        foresight_saved=price * foresight_kw if saved_kw and price is not None else None,
    )
    return Study(advice, pd.Series(daily_kw, dtype=float))


def _without_events(adviser: Adviser, period: Period, last: dt.date) -> tuple[Floats, bool]:
    """Return the period's (days, 24) actual load up to `last` without any real calls, and if it is open."""
    seen = adviser.load.through(min(period[-1], last))
    load_kw = seen.rows(seen.actual_kw + by_day(seen, adviser.made.promised_kw), period)
    return load_kw, period[-1] > last or not np.isfinite(load_kw).any() or adviser.load.ends_before(
        period[-1]
    )


def _score(
    settings: Settings,
    period: Period,
    load_kw: Floats,
    is_open: bool,
    days: Mapping[dt.date, PeakDay],
    calls: Calls,
    adviser: Adviser,
) -> StudiedPeriod:
    count, peaks = settings.peaks.count, []
    for row, hour in billed_hours(load_kw, count):
        day = days[period[row]]
        outcome = "caught" if hour in day.clock_hours else "outside the hours"
        if not day.call:
            is_barred = allowance(day.date, period, [own for own in calls if own < day.date], settings).bar
            outcome = "no forecast" if day.chance is None else "at a limit" if is_barred else "not called"
        start = clock_time(day.date, hour, settings.timezone)
        peaks.append(StudiedPeak(start=start, load_kw=load_kw[row, hour], chance=day.chance, outcome=outcome))
    shed_kw = np.array([calls.get(date, np.zeros(24)) for date in period])
    saved_kw = billed_kw(load_kw, count) - billed_kw(load_kw - shed_kw, count)
    return StudiedPeriod(
        first=period[0],
        last=period[-1],
        open=is_open,
        calls=[date for date in period if date in calls],
        peaks=peaks,
        saved_kw=round(saved_kw, 3) if adviser.made.shed_on(period[0], settings) else None,
    )


def _trade(settings: Settings, prospects: Sequence[Prospect], closed: Sequence[StudiedPeriod]) -> list[Trade]:
    """Return what other limits on calls would have caught, with each day's chance and hours as they were."""
    peaks, trade = settings.peaks, []
    worthy = [own for own in prospects if own.outlook and own.outlook.calls(len(own.period))]
    for limit in sorted({peaks.max_calls, *(peaks.count * own for own in _LIMITS_TRIED)}):
        other = settings.model_copy(update={"peaks": peaks.model_copy(update={"max_calls": limit})})
        called: dict[dt.date, Collection[int]] = {}
        for prospect in worthy:
            if (day := decide(prospect, called, other)).call:
                called[day.date] = day.clock_hours
        hours = [peak.start for period in closed for peak in period.peaks]
        trade.append(
            Trade(
                max_calls=limit,
                calls=sum(own.first <= date <= own.last for own in closed for date in called),
                caught=sum(hour.hour in called.get(hour.date(), ()) for hour in hours),
            )
        )
    return trade


def _findings(adviser: Adviser, prospects: Sequence[Prospect]) -> tuple[list[str], list[str]]:
    """Return the range's warnings and notes. What holds for many days is said once."""
    dates: dict[str, list[dt.date]] = {}
    for own in (own for own in prospects if own.period):
        for text in own.warnings if own.has_forecast else [findings.no_forecasts(adviser.load)]:
            dates.setdefault(text, []).append(own.date)
    warnings = [f"On {len(own):,} day(s) from {own[0]} to {own[-1]}: {text}" for text, own in dates.items()]
    first, last = prospects[0].date, prospects[-1].date
    due = min(last, adviser.load.reach.get("actual_kw", adviser.load.reach["forecast_kw"])[1].date())
    more, notes = findings.load_findings(adviser.load, adviser.load.through(last), first, due)
    return [*adviser.load.warnings, *warnings, *more], notes
