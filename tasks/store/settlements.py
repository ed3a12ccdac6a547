"""Settlements in the store: a folder for each, never changed, and a pointer from each day to its latest."""

import datetime as dt
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, partial
from typing import Literal

from pydantic import BaseModel

from tasks.errors import DamagedError
from tasks.store.damage import damaged
from tasks.store.objects import FIRST_FORMAT, SETTLED, SETTLEMENTS, Store
from tasks.store.quality import LeftOut
from tasks.text import figure_text

_SAID = {
    "took_part": "took part",
    "opted_out": "opted out",
    "offline": "were offline",
    "unknown": "sent no report",
}


class SettledHours(BaseModel, frozen=True):
    """kWh saved in each hour: 0 outside the event, and None where no asked home has been read.

    `low_kwh` and `high_kwh` bound the 80% band of what was delivered. `baseline_kwh` is the saving against
    the day-matching baseline.
    """

    start: list[dt.datetime]
    promised_kwh: list[float] | None
    promised_low_kwh: list[float] | None
    promised_high_kwh: list[float] | None
    delivered_kwh: list[float | None]
    low_kwh: list[float | None]
    high_kwh: list[float | None]
    baseline_kwh: list[float | None]
    missing_readings: list[int]


class Totals(BaseModel, frozen=True):
    """The kWh figures of `SettledHours`, for several hours together."""

    promised_kwh: float | None
    promised_low_kwh: float | None
    promised_high_kwh: float | None
    delivered_kwh: float | None
    low_kwh: float | None
    high_kwh: float | None
    baseline_kwh: float | None


class Turnout(BaseModel, frozen=True):
    """The asked homes that reported the same, and what they delivered in the event's hours."""

    homes: int
    delivered_kwh: float | None
    low_kwh: float | None
    high_kwh: float | None


class SettledEvent(BaseModel, frozen=True):
    """One day's settled event.

    `total` covers `event_hours`, counted from the day's start, and `net` adds pre-conditioning and snapback.
    `run_id` is the run that was called, if any. `readings` counts the hourly readings that it should have.
    Of the `asked` homes, `from_file` have rows in inputs.events, and `measured` have a reading in `total`.
    `unmeasured` counts the rest by cause. `participation` groups them by their reported status, if any
    reported. `made_from` has a fingerprint of each input.
    """

    date: dt.date
    method: Literal["holdout", "forecast"]
    source: Literal["ledger", "file"]
    run_id: str | None
    fingerprint: str  # of what the homes were told
    asked: int
    held_out: int
    readings: int
    missing_readings: int
    event_hours: list[int]
    total: Totals
    net: Totals
    outside_band: bool
    hours: SettledHours
    after_midnight: SettledHours
    warnings: list[str]
    from_file: int = 0
    measured: int | None = None
    unmeasured: dict[str, int] = {}
    data_quality: list[LeftOut] = []
    participation: dict[str, Turnout] = {}
    made_from: dict[str, str] = {}

    def statement(self) -> str:
        total = self.total
        if total.delivered_kwh is None or total.low_kwh is None or total.high_kwh is None:
            unread = f"{self.missing_readings:,} of its {self.readings:,} readings are not in yet"
            unread += " or were left out as doubtful" * any(
                row.end > self.hours.start[0] for row in self.data_quality
            )
            return f"{self.date} has no total: {unread}, among them those of a whole hour."
        delivered, low, high = map(figure_text, (total.delivered_kwh, total.low_kwh, total.high_kwh))
        against = f"a hold-out of {self.held_out:,}" if self.method == "holdout" else "the forecast alone"
        text = f"{self.date}: {self.asked:,} homes delivered {delivered} kWh ({low} to {high}), "
        text += f"against {against}."
        if self.unmeasured:
            text += f" That rests on {self.measured:,} of them."
        if self.participation:
            counts = (
                f"{self.participation[key].homes:,} {said}"
                for key, said in _SAID.items()
                if key in self.participation
            )
            text += f" Of the homes asked, {', '.join(counts)}."
        if total.promised_kwh is not None:
            band = "Delivery is outside its band." if self.outside_band else ""
            text += f" The promise was {figure_text(total.promised_kwh)}. {band}"
        return text.strip()


class Settlement(BaseModel, frozen=True):
    """The settled events of one or more days.

    `unsettled` gives the cause for each day that could not be settled. `path` is None if there was no event.
    """

    format: int = FIRST_FORMAT
    path: str | None
    timezone: str
    events: list[SettledEvent]
    unsettled: dict[dt.date, str] = {}
    notes: list[str] = []


class Pointer(BaseModel, frozen=True):
    """The outcome of the last attempt to settle a day: its settlement, or why it is `unsettled`.

    A pointer of an earlier release has neither `timezone` nor `made_from`.
    """

    format: int = FIRST_FORMAT
    settlement_id: str | None = None
    unsettled: str | None = None
    timezone: str | None = None
    run_id: str | None = None
    made_from: dict[str, str] = {}


def write_pointer(store: Store, date: dt.date, pointer: Pointer) -> None:
    store.write(pointer_key(date), pointer.model_dump_json().encode())


def read_pointers(store: Store, dates: Iterable[dt.date]) -> dict[dt.date, Pointer]:
    """The pointers of those of `dates` that have one."""
    keys = {pointer_key(date): date for date in dates}
    return {keys[key]: pointer for key, pointer in store.documents(list(keys), Pointer).items()}


def pointed_dates(store: Store) -> list[dt.date]:
    names = (name for name in store.children(SETTLED) if re.fullmatch(r"\d{4}-\d\d-\d\d\.json", name))
    return [dt.date.fromisoformat(name[:10]) for name in names]


def read_settlement(store: Store, settlement_id: str) -> Settlement:
    key = f"{SETTLEMENTS}/{settlement_id}/summary.json"
    if (settlement := store.document(key, Settlement)) is None:
        raise damaged(store.url, key, "missing")
    return settlement


def latest_settlement(store: Store, date: dt.date) -> Settlement | None:
    """The day's latest settlement, with that day's event alone."""
    return pointed_settlement(store, date, read_pointers(store, [date]).get(date))


def pointed_settlement(store: Store, date: dt.date, pointer: Pointer | None) -> Settlement | None:
    """Return the settlement that the day's pointer names, with that day's event alone."""
    if pointer is None or pointer.settlement_id is None:
        return None
    settlement = read_settlement(store, pointer.settlement_id)
    if not (events := [event for event in settlement.events if event.date == date]):
        raise damaged(store.url, pointer_key(date))
    return settlement.model_copy(update={"events": events})


def latest_settled(store: Store, date: dt.date) -> SettledEvent | None:
    settlement = latest_settlement(store, date)
    return settlement.events[0] if settlement else None


def settled_runs(store: Store) -> dict[dt.date, str]:
    """Return the called run behind each day's latest settlement, for the days that had one.

    Damaged files are passed over, so that their days can be settled again.
    """
    runs: dict[dt.date, str | None] = {}
    read_once = cache(partial(read_settlement, store))
    with suppress(DamagedError):
        for date, pointer in read_pointers(store, pointed_dates(store)).items():
            runs[date] = pointer.run_id
            if pointer.settlement_id and not pointer.made_from:
                events = read_once(pointer.settlement_id).events
                runs[date] = next((event.run_id for event in events if event.date == date), None)
    return {date: run_id for date, run_id in runs.items() if run_id}


def pointer_key(date: dt.date) -> str:
    return f"{SETTLED}/{date}.json"


class SeasonEvent(BaseModel, frozen=True):
    """One event in the season's report.

    `settled` is None until the event is settled, but `promised_kwh` is known once it is called. `measured` is
    how many of the asked homes the figure rests on. `changed` names the inputs that have changed since it was
    settled, and `unsettled` says why the last attempt to settle it failed.
    """

    date: dt.date
    asked: int
    promised_kwh: float | None
    settled: Totals | None
    outside_band: bool
    measured: int | None = None
    changed: list[str] = []
    unsettled: str | None = None


class Season(BaseModel, frozen=True):
    """The season's report. `total` sums the settled events, and its promise those that had one.

    homes_by_events: how many homes have had 0, 1, 2, ... events.
    events_left: the events that the homes may still have between them, if the contract limits them.
    """

    format: int = FIRST_FORMAT
    path: str
    name: str
    first: dt.date
    last: dt.date
    as_of: dt.date
    events: list[SeasonEvent]
    total: Totals
    homes: int
    homes_by_events: list[int]
    max_events: int | None
    homes_at_limit: int
    events_left: int | None
    warnings: list[str] = []
