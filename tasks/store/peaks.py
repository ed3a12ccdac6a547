"""The advice on which days to call, its study, and the season's billed peaks, as their JSON has them."""

import datetime as dt
from typing import Literal

from pydantic import BaseModel

from tasks.store.objects import FIRST_FORMAT
from tasks.store.runs import Summary
from tasks.store.settlements import Season


class PeakDay(BaseModel, frozen=True):
    """The advice for one day.

    chance: that the day is a billed peak, or None where there is no forecast.
    start, end: the best hours, whether or not the day is called.
    value: what a call is worth, in billed peaks. It is made if that is above `needed`.
    calls_left: in the period, before this day's.
    kw: the most to hold, where the snapback of the whole goal would make a new peak.
    expected_peak_kw, to_beat_kw: the day's own peak, and the lowest billed peak of the period so far.
    """

    date: dt.date
    chance: float | None
    call: bool = False
    start: dt.datetime | None = None
    end: dt.datetime | None = None
    reason: str
    value: float | None = None
    needed: float | None = None
    calls_left: int | None = None
    kw: float | None = None
    expected_peak_kw: float | None = None
    to_beat_kw: float | None = None

    @property
    def clock_hours(self) -> range:
        if self.start is None or self.end is None:
            return range(0)
        return range(self.start.hour, 24 if self.end.date() > self.start.date() else self.end.hour)

    @property
    def window(self) -> str:
        hours = self.clock_hours
        return f"{hours.start:02d}:00-{hours.stop:02d}:00" if hours else "-"

    def statement(self) -> str:
        verdict = f"Call on {self.date}, {self.window}." if self.call else f"No event on {self.date}."
        return f"{verdict} {self.reason}"


class StudiedPeak(BaseModel, frozen=True):
    """One billed peak, and whether the advice would have caught it."""

    start: dt.datetime
    load_kw: float
    chance: float | None
    outcome: Literal["caught", "outside the hours", "not called", "at a limit", "no forecast"]


class StudiedPeriod(BaseModel, frozen=True):
    """One period of a study. It is `open` if the range or the actual load ends before it does."""

    first: dt.date
    last: dt.date
    open: bool
    calls: list[dt.date]
    peaks: list[StudiedPeak]
    saved_kw: float | None


class Trade(BaseModel, frozen=True):
    """What a limit of `max_calls` in a period would have brought, over the study's closed periods."""

    max_calls: int
    calls: int
    caught: int


class PeakAdvice(BaseModel, frozen=True):
    """The advice for one day or, with the study that is stored at `path`, for a range of days.

    The study's totals, from `billed` on, cover its closed periods. `saved` is money, at `price_per_kw`.
    """

    format: int = FIRST_FORMAT
    days: list[PeakDay]
    warnings: list[str]
    notes: list[str]
    path: str | None = None
    periods: list[StudiedPeriod] = []
    trade: list[Trade] = []
    billed: int | None = None
    caught: int | None = None
    calls: int | None = None
    saved: float | None = None
    foresight_saved: float | None = None


class PeakSummary(Summary, frozen=True):
    """The summary of a day that was planned with `window = "peak"`, with the advice that it followed."""

    peak: PeakDay


class BilledPeak(BaseModel, frozen=True):
    """What the fleet delivered in one billed peak hour, with its 80% band, or None until that is settled.

    `caught` says that the hour was among an event's own. In a snapback, the delivery is negative.
    """

    start: dt.datetime
    load_kw: float
    caught: bool
    delivered_kw: float | None
    low_kw: float | None
    high_kw: float | None


class BilledPeriod(BaseModel, frozen=True):
    """One period's billed peaks, or while it is `open` its highest so far, and what the events saved.

    `saved_kw` is how much higher those peaks would have been, in all, with no events. The other figures are
    money: that saving, its 80% band, and the saving with calls on just the right days and hours.
    """

    first: dt.date
    last: dt.date
    open: bool
    calls: int
    peaks: list[BilledPeak]
    saved_kw: float
    foresight_kw: float | None
    saved: float | None
    saved_low: float | None
    saved_high: float | None
    foresight_saved: float | None


class Billed(BaseModel, frozen=True):
    """The season's billed peaks. The totals include the open periods, as they stand."""

    price_per_kw: float | None
    periods: list[BilledPeriod]
    saved: float | None
    saved_low: float | None
    saved_high: float | None
    foresight_saved: float | None


class PeakSeason(Season, frozen=True):
    """The season's report for a programme that is run for billed peaks."""

    peaks: Billed
