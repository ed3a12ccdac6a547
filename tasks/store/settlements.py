"""Settlements in the store: a folder for each, never changed, and a pointer from each day to its latest."""

import datetime as dt
import json
from typing import Literal

from pydantic import BaseModel, ValidationError

from tasks.errors import DamagedError
from tasks.store.objects import FIRST_FORMAT, SETTLED, SETTLEMENTS, Store, check_format
from tasks.text import figure_text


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
    """The same over several hours."""

    promised_kwh: float | None
    promised_low_kwh: float | None
    promised_high_kwh: float | None
    delivered_kwh: float | None
    low_kwh: float | None
    high_kwh: float | None
    baseline_kwh: float | None


class SettledEvent(BaseModel, frozen=True):
    """`total` is over `event_hours`, which count from the day's first. `net` adds the rest of the event.

    `run_id` is the run that was called, if any. `readings` counts those that the event should have.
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

    def statement(self) -> str:
        total = self.total
        if total.delivered_kwh is None or total.low_kwh is None or total.high_kwh is None:
            unread = f"{self.missing_readings:,} of its {self.readings:,} readings are not in yet"
            return f"{self.date} has no total: {unread}, among them those of a whole hour."
        delivered, low, high = map(figure_text, (total.delivered_kwh, total.low_kwh, total.high_kwh))
        against = f"a hold-out of {self.held_out:,}" if self.method == "holdout" else "the forecast alone"
        text = f"{self.date}: {self.asked:,} homes delivered {delivered} kWh ({low} to {high}), "
        text += f"against {against}."
        if total.promised_kwh is not None:
            band = "Delivery is outside its band." if self.outside_band else ""
            text += f" The promise was {figure_text(total.promised_kwh)}. {band}"
        return text.strip()


class Settlement(BaseModel, frozen=True):
    """`unsettled` gives the cause for each day whose event failed. With no event, no `path`."""

    format: int = FIRST_FORMAT
    path: str | None
    timezone: str
    events: list[SettledEvent]
    unsettled: dict[dt.date, str] = {}
    notes: list[str] = []


def point_at(store: Store, date: dt.date, settlement_id: str, fingerprint: str) -> None:
    """Make a stored settlement the day's latest. `fingerprint` is that of the event and its readings."""
    pointer = {"format": FIRST_FORMAT, "settlement_id": settlement_id, "fingerprint": fingerprint}
    store.write(f"{SETTLED}/{date}.json", json.dumps(pointer).encode())


def settled_fingerprint(store: Store, date: dt.date) -> str | None:
    return _pointer(store, date).get("fingerprint")


def latest_settled(store: Store, date: dt.date) -> SettledEvent | None:
    if not (pointer := _pointer(store, date)):
        return None
    key = f"{SETTLEMENTS}/{pointer['settlement_id']}/summary.json"
    try:
        settlement = Settlement.model_validate_json(store.read(key) or b"")
    except ValidationError as error:
        raise DamagedError(f"{store.locate(key)} is missing or damaged. Settle {date} again.") from error
    return next(event for event in settlement.events if event.date == date)


def _pointer(store: Store, date: dt.date) -> dict[str, str]:
    key = f"{SETTLED}/{date}.json"
    if (document := store.read(key)) is None:
        return {}
    check_format(document, store.locate(key))
    return dict(json.loads(document))


class SeasonEvent(BaseModel, frozen=True):
    """`settled` is None until the event has been. A promise stands from the call on."""

    date: dt.date
    asked: int
    promised_kwh: float | None
    settled: Totals | None
    outside_band: bool


class Season(BaseModel, frozen=True):
    """`total` is over the settled events, and its promise over those of them that had one.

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
