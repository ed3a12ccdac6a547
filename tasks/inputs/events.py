"""Events: what thermostats were really told, from the ledger's calls and from `inputs.events`."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT, SNAPBACK_HOURS
from tasks.days import HOUR, Day, Span, instant
from tasks.digest import digest
from tasks.errors import InputError
from tasks.readers.events import read_events
from tasks.readers.notes import Notes, quoted
from tasks.settings import Settings
from tasks.store import Store
from tasks.store.ledger import Entry, read_ledger, standing_calls
from tasks.store.listing import find_files
from tasks.store.runs import PREMISES, read_run_file

_COLUMNS = ["premise_id", "start", "end", "offset_f"]
_TRACE_F = 1e-9


@dataclass(frozen=True, eq=False)
class Event:
    """All that began on one local day.

    rows: premise_id, start and end in epoch seconds, and offset_f; from a file, also its `file` and `row`.
    run_id: the run that was called, if one was. Its hold-outs stand even where a file gives the rows.
    """

    day: Day
    rows: pd.DataFrame
    run_id: str | None = None
    held_out: "pd.Index[str]" = field(default_factory=lambda: pd.Index([], dtype=str))

    @property
    def from_file(self) -> bool:
        return "file" in self.rows

    @cached_property
    def affected(self) -> pd.DataFrame:
        """By premise_id: the whole hours from `start` to `end` that the event and its snapback touch."""
        times = (
            self.rows.groupby("premise_id").agg(start=("start", "min"), end=("end", "max"))
            - self.day.span.start
        )
        hours = pd.DataFrame(
            {"start": times["start"] // HOUR, "end": -(-times["end"] // HOUR) + SNAPBACK_HOURS}
        )
        return self.day.span.start + HOUR * hours

    @cached_property
    def span(self) -> Span:
        """From the day's start to the end of the last snapback."""
        return Span(self.day.span.start, int(self.affected["end"].max()))

    def offsets_f(self, ids: "pd.Index[str]", span: Span) -> NDArray[np.float64]:
        """(ids, hours) the mean offset in each hour."""
        home = ids.get_indexer(pd.Index(self.rows["premise_id"]))
        rows, home = self.rows[home >= 0], home[home >= 0]
        offset_f = np.zeros((len(ids), span.hours))
        for hour, start in enumerate(range(span.start, span.end, HOUR)):
            seconds = np.minimum(rows["end"], start + HOUR) - np.maximum(rows["start"], start)
            shares = rows["offset_f"] * np.maximum(seconds, 0) / HOUR
            mean_f = np.bincount(home, shares, len(ids))
            # Offsets that cancel within an hour still make it one of the event's, with the later one's sign.
            hint_f = _TRACE_F * np.sign(np.bincount(home, shares * (rows["start"] - start), len(ids)))
            offset_f[:, hour] = np.where(mean_f == 0, hint_f, mean_f)
        return offset_f

    def fingerprint(self) -> str:
        rows = pd.util.hash_pandas_object(self.rows[_COLUMNS], index=False).to_numpy()
        return digest(self.day.date, self.run_id, np.sort(rows))


def gather_events(
    settings: Settings, store: Store, first: dt.date, last: dt.date, warnings: list[str]
) -> list[Event]:
    """The events from `first` to `last`, in order. Where both cover a day, the file is what happened."""
    calls = {date: call for date, call in standing_calls(read_ledger(store)).items() if first <= date <= last}
    events = {date: called_event(settings, store, call) for date, call in calls.items()}
    for date, rows in _read_files(settings, warnings):
        if first <= date <= last:
            called = events.get(date) or Event(_day(settings, date), rows)
            events[date] = replace(
                called, rows=rows, held_out=called.held_out.difference(pd.Index(rows["premise_id"]))
            )
    return [events[date] for date in sorted(events) if len(events[date].rows)]


def called_event(settings: Settings, store: Store, call: Entry) -> Event:
    hourly = pd.read_parquet(read_run_file(store, call.date, call.run_id, "dispatch.parquet"))
    hourly["start"] = (hourly["start"] - instant(0)) // pd.Timedelta(seconds=1)
    # A home's hours are consecutive, so a new period begins just where the premise or the offset changes.
    told = hourly[["premise_id", "offset_f"]]
    periods = hourly.groupby((told != told.shift()).any(axis=1).cumsum())
    rows = periods.first().assign(end=periods["start"].last() + HOUR)[_COLUMNS]
    premises = pd.read_parquet(read_run_file(store, call.date, call.run_id, PREMISES))
    held_out = premises["premise_id"][premises["held_out"]].tolist() if "held_out" in premises else []
    return Event(_day(settings, call.date), rows, call.run_id, pd.Index(held_out, dtype=str))


def unknown_premises(events: Sequence[Event], known: "pd.Index[str]") -> str | None:
    """A message about the rows of events files whose premises are not among the known."""
    strays = [
        event.rows[known.get_indexer(pd.Index(event.rows["premise_id"])) < 0]
        for event in events
        if event.from_file
    ]
    if not (count := sum(map(len, strays))):
        return None
    first = next(rows for rows in strays if len(rows)).sort_values("row").iloc[0]
    more = f", nor those of {count - 1:,} more rows" if count > 1 else ""
    return (
        f"{first['file']}, row {first['row']}: no meter or premises file knows the premise "
        f"{quoted(first['premise_id'])}{more}. Correct the id, or remove the row."
    )


def _read_files(settings: Settings, warnings: list[str]) -> list[tuple[dt.date, pd.DataFrame]]:
    if settings.inputs.events is None:
        return []
    frames = []
    for file in find_files(settings.inputs.events, "inputs.events"):
        notes = Notes()
        rows = read_events(file, ZoneInfo(settings.timezone), settings.events_format, notes)
        if len(idle := rows[rows["offset_f"] == 0]):
            notes.count(
                "Rows with an offset of 0, taken as not asked", len(idle), f"row {idle['row'].iloc[0]}"
            )
        frames.append(rows[rows["offset_f"] != 0].assign(file=file.name))
        warnings += notes.about(file.name)
    kinds = {"premise_id": str, "start": np.int64, "end": np.int64, "offset_f": float, "row": np.int64}
    rows = pd.concat(frames).astype(kinds).drop_duplicates(_COLUMNS).sort_values(_COLUMNS, ignore_index=True)
    _refuse_overlaps(rows)
    dates = pd.to_datetime(rows["start"], unit="s", utc=True).dt.tz_convert(settings.timezone).dt.date
    by_day = [(date, rows[dates == date]) for date in dates.unique()]
    for date, own in by_day:
        if len(long := own[own["end"] > _day(settings, date).and_after(AFTER_MIDNIGHT).end]):
            raise InputError(
                f"{long['file'].iloc[0]}, row {long['row'].iloc[0]} runs past the noon after its start. "
                "Correct its end, or give each day a row of its own."
            )
    return by_day


def _refuse_overlaps(rows: pd.DataFrame) -> None:
    """`rows` are in order of premise and start."""
    before = rows.shift()
    clashes = np.flatnonzero((rows["premise_id"] == before["premise_id"]) & (rows["start"] < before["end"]))
    if len(clashes):
        earlier, later = rows.iloc[clashes[0] - 1], rows.iloc[clashes[0]]
        elsewhere = f" of {earlier['file']}" if earlier["file"] != later["file"] else ""
        raise InputError(
            f"{later['file']}, row {later['row']} overlaps row {earlier['row']}{elsewhere}, for the premise "
            f"{quoted(later['premise_id'])}. A thermostat has one offset at a time: correct or remove one."
        )


def _day(settings: Settings, date: dt.date) -> Day:
    return Day(date, settings.timezone, settings.inputs.lag_hours)
