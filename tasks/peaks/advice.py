"""Whether to call a day, and for which hours: from the load as it was known, and the calls made so far."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from scheduling.peaks import LoadHistory, PeakOutlook, Shed, draw_period, peak_outlook
from scheduling.peaks.choice import TOO_SMALL
from scheduling.peaks.errors import ENOUGH_ERRORS, Floats
from scheduling.peaks.keeping import CALL_COST
from tasks.errors import InputError
from tasks.peaks import findings
from tasks.peaks.calls import allowance, read_calls
from tasks.peaks.load import LEAST_HOURS, SeenLoad, SystemLoad
from tasks.peaks.periods import Period, period_of
from tasks.settings import Settings, require_peaks
from tasks.store.peaks import PeakAdvice, PeakDay
from tasks.text import figure_text

Calls = Mapping[dt.date, Floats]
"""Calls that are taken as made, though no meter saw them, each with its (24,) reduction in kW."""


@dataclass(frozen=True, eq=False)
class Prospect:
    """What is known of a day before the limits are applied. Without an `outlook`, `cause` says why."""

    date: dt.date
    period: Period
    has_forecast: bool
    cause: str = ""
    outlook: PeakOutlook | None = None
    shed: Shed | None = None
    expected_peak_kw: float | None = None
    to_beat_kw: float | None = None
    warnings: tuple[str, ...] = ()


class Adviser:
    """Advises on any of the days from `first` to `last`, having read the load and the ledger once."""

    def __init__(self, settings: Settings, first: dt.date, last: dt.date) -> None:
        require_peaks(settings)
        self.settings, self.load = settings, SystemLoad(settings, first, last)
        if "forecast_kw" not in self.load.reach:
            raise InputError(
                "inputs.system_load has actual load but no forecast, and days are chosen from a forecast. "
                "Add a column forecast_mw or a file of forecasts, or name its column in "
                "system_load_format.value_column."
            )
        self.made = read_calls(settings, first, last)

    def on(self, date: dt.date, also_called: Iterable[dt.date] = (), shed: Shed | None = None) -> PeakAdvice:
        """Advise on one day, counting the calls that were made and any that are `also_called`."""
        prospect = self.prospect(date, self.made.promised_kw, shed)
        day = decide(prospect, self.made.dates.union(also_called), self.settings)
        warnings, notes = [*self.load.warnings, *prospect.warnings], list[str]()
        if prospect.period:
            seen = self.load.before(date)
            due = date - dt.timedelta(days=-(-self.settings.inputs.lag_hours // 24))
            more, notes = findings.load_findings(self.load, seen, prospect.period[0], due)
            warnings += more if prospect.has_forecast else [prospect.cause]
        if date in self.made.dates and not day.call:
            warnings.append(f"{date} has been called already. This advice does not withdraw that call.")
        return PeakAdvice(days=[day], warnings=warnings, notes=notes)

    def followed(self, dates: Iterable[dt.date]) -> tuple[list[Prospect], list[PeakDay], Calls]:
        """Advise on each of `dates` in turn, as if the advice had been followed and nothing else called."""
        prospects, days, calls = [], [], dict[dt.date, Floats]()
        for date in dates:
            prospects.append(prospect := self.prospect(date, calls))
            days.append(day := decide(prospect, calls, self.settings))
            if day.call:
                hours, shed = day.clock_hours, prospect.shed
                share = day.kw / shed.kw if day.kw and shed else 1
                calls[date] = share * shed.by_hour(hours.start, hours.stop) if shed else np.zeros(24)
        return prospects, days, calls

    def prospect(self, date: dt.date, calls: Calls, shed: Shed | None = None) -> Prospect:
        settings, period, seen = self.settings, period_of(date, self.settings), self.load.before(date)
        hours = int(np.isfinite(seen.forecast_kw[-1]).sum())
        if not period:
            return Prospect(date, period, hours >= LEAST_HOURS, f"{date:%B} is not among peaks.months.")
        if hours < LEAST_HOURS:
            return Prospect(date, period, False, findings.no_forecast(self.load, date, hours))
        forecast_kw, shed = _completed(seen.forecast_kw), shed or self.made.shed_on(date, settings)
        least_kw = TOO_SMALL * forecast_kw[-1].max()
        history = LoadHistory(
            forecast_kw,
            seen.actual_kw + by_day(seen, self.made.metered_before(date), least_kw),
            date.weekday(),
            by_day(seen, calls, least_kw),
            self.load.ahead_kw(date),
        )
        offsets = np.array([(day - date).days for day in period])
        draws = draw_period(history, offsets, settings.peaks.count, seed=date.toordinal())
        said = {
            findings.DEFAULT_ERRORS: draws.error_days < ENOUGH_ERRORS,
            findings.DEFAULT_SEASONS: not draws.seasonal,
            findings.SPLIT_SEASON: findings.is_split(period, settings),
            findings.HUGE_FLEET: shed is not None and shed.kw > draws.today_kw.max() / 2,
            "The forecast lacks some hours, which were given the shape of an earlier day.": hours < 24,
            "The only forecast was issued after the day began, so the advice is better than it could have "
            "been. Give the earlier issues too.": self.load.is_hindsight(date),
        }
        return Prospect(
            date,
            period,
            True,
            outlook=peak_outlook(draws, settings.peaks.hours, settings.contract.allowed_hours, shed),
            shed=shed,
            expected_peak_kw=round(float(draws.today_kw.max(axis=1).mean()), 1),
            to_beat_kw=round(float(draws.earlier_kw[:, -1].mean()), 1) or None,
            warnings=tuple(text for text, applies in said.items() if applies),
        )


def decide(prospect: Prospect, called: Collection[dt.date], settings: Settings) -> PeakDay:
    """Call the day if that is worth more than keeping the call, and the limits allow it."""
    date, outlook = prospect.date, prospect.outlook
    if outlook is None:
        return PeakDay(date=date, chance=0.0 if prospect.has_forecast else None, reason=prospect.cause)
    allowed = allowance(date, prospect.period, called, settings)
    call, needed = not allowed.bar and outlook.calls(allowed.left), outlook.needed(allowed.left)
    chance, value = round(outlook.chance, 3), round(outlook.value, 3)
    reason = f"The chance that it is a billed peak is {percent(chance)}."
    if outlook.value <= CALL_COST:
        cause = "That is too small to trouble the homes for."
        if outlook.chance > 2 * CALL_COST:
            cause = (
                "A call would gain too little, as the peak would fall outside its hours or in its snapback."
            )
    elif allowed.bar:
        cause = allowed.bar
    else:
        cause = (
            f"A call is worth {percent(value)} of a peak now, and {percent(needed)} if it is kept "
            f"for later, with {allowed.left} left."
        )
    if call and outlook.kw:
        cause += f" Hold only {figure_text(outlook.kw)} kW: the snapback of more would make a new peak."
    start, end = (clock_time(date, hour, settings.timezone) for hour in (outlook.first, outlook.stop))
    return PeakDay(
        date=date,
        chance=chance,
        call=call,
        start=start,
        end=end,
        reason=f"{reason} {cause}",
        value=value,
        needed=round(needed, 3) if allowed.left else None,
        calls_left=allowed.left,
        kw=outlook.kw and round(outlook.kw, 3),
        expected_peak_kw=prospect.expected_peak_kw,
        to_beat_kw=prospect.to_beat_kw,
    )


def by_day(seen: SeenLoad, calls: Calls, least_kw: float = 0.0) -> Floats:
    """Return the (days, 24) reduction of those `calls` that are above `least_kw`."""
    shed_kw = np.zeros(seen.actual_kw.shape)
    for date, kw in calls.items():
        if 0 <= (row := (date - seen.first).days) < len(shed_kw) and kw.max() > least_kw:
            shed_kw[row] = kw
    return shed_kw


def clock_time(date: dt.date, hour: int, timezone: str) -> dt.datetime:
    """Return the time on `date` at which the clock shows `hour`, up to 24, or skips past it."""
    zone = ZoneInfo(timezone)
    wall = dt.datetime.combine(date, dt.time(), zone) + dt.timedelta(hours=hour)
    return wall.astimezone(dt.UTC).astimezone(zone)


def percent(share: float) -> str:
    return "under 1%" if share < 0.005 else f"{min(share, 0.99):.0%}"


def _completed(forecast_kw: Floats) -> Floats:
    """Return the forecast with the last day's gaps filled, in the shape of the last whole day."""
    if (known := np.isfinite(forecast_kw[-1])).all():
        return forecast_kw
    whole = forecast_kw[np.isfinite(forecast_kw).all(axis=1)]
    shape, hours = whole[-1] if len(whole) else np.ones(24), np.arange(24)
    today_kw = shape * np.interp(hours, hours[known], (forecast_kw[-1] / shape)[known])
    return np.vstack([forecast_kw[:-1], today_kw])
