"""Events: what thermostats were really told, from the ledger's calls and from `inputs.events`.

An event is what one home was asked to do over a stretch of time. The events that began on one local day are
measured together, and are handled here as one `Event`.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT, SNAPBACK_HOURS
from scheduling.delivery.measurement.reports import Reports
from tasks.days import HOUR, Day, Span, instant
from tasks.digest import digest, digest_rows
from tasks.inputs.events.files import TOLD, no_rows, read_event_files
from tasks.inputs.events.reports import SETTING, no_reports, of_asked, read_reports
from tasks.inputs.events.table import EPOCH, event_table
from tasks.readers.notes import quoted
from tasks.settings import Settings
from tasks.store import Store
from tasks.store.ledger import Entry, read_ledger, standing_calls
from tasks.store.runs import PREMISES, read_run_table

_TRACE_F = 1e-9
# A home's offsets on one day are one event, unless its setpoint is left alone for this long between them.
APART_HOURS = 3
_DAY = dt.timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Call:
    """A run that was sent. `rows` are what it told each home, in order of premise and start.

    `homes` has the station_id, compliance and `held_out` of each home that it asked or held out.
    """

    run_id: str
    rows: pd.DataFrame
    homes: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Event:
    """All the events that began on one local day.

    `rows` are that day's rows of the event table, in order of premise and start. `reports` are those of its
    homes in inputs.participation.
    """

    day: Day
    rows: pd.DataFrame
    call: Call | None = None
    held_out: "pd.Index[str]" = field(default_factory=lambda: pd.Index([], dtype=str))
    reports: pd.DataFrame = field(default_factory=no_reports)

    @property
    def run_id(self) -> str | None:
        return self.call.run_id if self.call else None

    @cached_property
    def file_rows(self) -> pd.DataFrame:
        return self.rows[self.rows["file"] != ""] if "file" in self.rows else no_rows().assign(of_call=False)

    @cached_property
    def added_rows(self) -> pd.DataFrame:
        """The rows from files that tell of something other than the day's call."""
        return self.file_rows[~self.file_rows["of_call"]]

    @cached_property
    def participants(self) -> "pd.Index[str]":
        """The homes that were asked or held out."""
        return self.affected.index.append(self.held_out)

    @cached_property
    def affected(self) -> pd.DataFrame:
        """The `start` and `end` of each home's whole hours in this event, in epoch seconds by premise_id.

        They run from the home's first offset to the end of its snapback, or to the hour in which its next
        event begins. So no hour of a home belongs to two events.
        """
        times = self.rows.groupby("premise_id").agg(start=("start", "min"), end=("end", "max"))
        first, stop = (times[end] - self.day.span.start for end in ("start", "end"))
        stop = (-(-stop // HOUR) + SNAPBACK_HOURS).clip(upper=self.next_event)
        return self.day.span.start + HOUR * pd.DataFrame({"start": first // HOUR, "end": stop})

    @cached_property
    def next_event(self) -> "pd.Series[int]":
        """The hour in which each home's next event begins, counted from this day's start, by premise_id.

        A home with no event on the next day gets 100, which is beyond any horizon.
        """
        starts = self.rows.reindex(columns=["premise_id", "next_start"]).groupby("premise_id")["next_start"]
        return ((starts.first() - self.day.span.start) // HOUR).fillna(100).astype(np.int64)

    @cached_property
    def span(self) -> Span:
        """The time from the day's start to the end of the last snapback."""
        return Span(self.day.span.start, int(self.affected["end"].max()))

    @property
    def measured_until(self) -> int:
        """When measurement ends, in epoch seconds: with the last snapback, or the next noon if sooner."""
        return min(self.span.end, self.day.and_after(AFTER_MIDNIGHT).end)

    @cached_property
    def counts(self) -> "pd.Series[int]":
        """The number of separate events that each home had on this day, by premise_id."""
        return count_events(self.rows)

    def offsets_f(self, ids: "pd.Index[str]", span: Span) -> NDArray[np.float64]:
        """Return the (ids, hours) mean offset in °F in each hour of `span`."""
        home = ids.get_indexer(pd.Index(self.rows["premise_id"]))
        rows, home = self.rows[home >= 0], home[home >= 0]
        offset_f = np.zeros((len(ids), span.hours))
        for hour, start in enumerate(range(span.start, span.end, HOUR)):
            seconds = np.minimum(rows["end"], start + HOUR) - np.maximum(rows["start"], start)
            shares = rows["offset_f"] * np.maximum(seconds, 0) / HOUR
            mean_f = np.bincount(home, shares, len(ids))
            # If offsets cancel within an hour, a tiny offset with the later one's sign keeps that hour in the
            # event.
            hint_f = _TRACE_F * np.sign(np.bincount(home, shares * (rows["start"] - start), len(ids)))
            offset_f[:, hour] = np.where(mean_f == 0, hint_f, mean_f)
        return offset_f

    def reports_of(self, ids: "pd.Index[str]") -> Reports:
        rows = self.reports.reindex(ids)
        left_hour = (rows["left"].to_numpy(float) - self.day.span.start) // HOUR
        # A time of day without its date, in an event that crosses midnight, may be before it or within it.
        ends = self.rows.groupby("premise_id")["end"].max().reindex(ids) - self.day.span.start
        left_hour[(left_hour >= 0) & (left_hour + self.day.span.hours < ends.to_numpy(float) / HOUR)] = np.nan
        return Reports(rows["status"].fillna(0).to_numpy(np.int8), left_hour)

    @cached_property
    def reports_fingerprint(self) -> str:
        return digest_rows(self.reports)

    @cached_property
    def fingerprint(self) -> str:
        rows = pd.util.hash_pandas_object(self.rows[TOLD], index=False).to_numpy()
        return digest(self.day.date, self.run_id, np.sort(rows))


def count_events(rows: pd.DataFrame) -> "pd.Series[int]":
    """Return each home's number of events, from one day's rows in order of premise and start."""
    before = rows[["premise_id", "end"]].shift()
    begins = (rows["premise_id"] != before["premise_id"]) | (
        rows["start"] - before["end"] >= APART_HOURS * HOUR
    )
    return begins.astype(int).groupby(rows["premise_id"]).sum()


def gather_events(
    settings: Settings,
    store: Store,
    first: dt.date,
    last: dt.date,
    warnings: list[str],
    pending: Sequence[Entry] = (),
    *,
    reading: bool = True,
) -> list[Event]:
    """Return the events from `first` to `last` in order, counting the `pending` calls as made.

    Unless `reading`, the store is not changed.
    """
    calls = {
        date: read_call(store, entry)
        for date, entry in standing_calls([*read_ledger(store), *pending]).items()
        if first <= date + _DAY and date - _DAY <= last
    }
    called = pd.concat([no_rows(), *(call.rows for call in calls.values())], ignore_index=True)
    filed = read_event_files(settings, warnings, called, reading=reading)
    reports = read_reports(settings, warnings)
    if not calls and filed.empty and not reports:
        return []
    table, events = event_table(called, filed, settings.timezone), []
    for number, rows in table[table["day"].between((first - EPOCH).days, (last - EPOCH).days)].groupby("day"):
        day = Day(EPOCH + _DAY * cast(int, number), settings.timezone, settings.inputs.lag_hours)
        call = calls.get(day.date)
        held_out = call.homes.index[call.homes["held_out"]] if call else pd.Index([], dtype=str)
        asked = pd.Index(rows["premise_id"].unique())
        own = of_asked(reports.pop(day.date, no_reports()), asked, day.date, settings, warnings)
        events.append(Event(day, rows, call, held_out.difference(asked), own))
    if strays := sorted(date for date in reports if first <= date <= last):
        warnings.append(
            f"{SETTING} has reports for {len(strays):,} day(s) without an event, the last {strays[-1]}. They "
            "are not used. Correct their dates, or record the events with `setback call` or in inputs.events."
        )
    if settings.inputs.participation and events and all(event.reports.empty for event in events):
        warnings.append(f"{SETTING} has no report on any event yet. Check its path and dates.")
    return events


def read_call(store: Store, entry: Entry) -> Call:
    run = store, entry.date, entry.run_id
    hourly = read_run_table(*run, "dispatch.parquet", ["premise_id", "start", "offset_f"])
    hourly["start"] = (hourly["start"] - instant(0)) // pd.Timedelta(seconds=1)
    # A home's hours are consecutive, so a new period begins just where the premise or the offset changes.
    told = hourly[["premise_id", "offset_f"]]
    periods = hourly.groupby((told != told.shift()).any(axis=1).cumsum())
    rows = periods.first().assign(end=periods["start"].last() + HOUR)[TOLD].assign(file="", row=0)
    homes = read_run_table(*run, PREMISES, ["premise_id", "station_id", "compliance", "held_out"])
    homes = homes.set_index("premise_id").assign(held_out=lambda homes: homes.get("held_out", False))
    return Call(entry.run_id, rows, homes[homes["held_out"] | homes.index.isin(rows["premise_id"])])


def unknown_premises(events: Sequence[Event], known: "pd.Index[str]") -> str | None:
    """Return a message about rows of events files whose premises are not in `known`, or None."""
    filed = (event.file_rows for event in events if len(event.file_rows))
    strays = [rows[known.get_indexer(pd.Index(rows["premise_id"])) < 0] for rows in filed]
    if not (count := sum(map(len, strays))):
        return None
    first = next(rows for rows in strays if len(rows)).sort_values("row").iloc[0]
    more = f", nor those of {count - 1:,} more rows" if count > 1 else ""
    return (
        f"{first['file']}, row {first['row']}: no meter or premises file knows the premise "
        f"{quoted(first['premise_id'])}{more}. Correct the id, or remove the row."
    )
