"""The record: the readings, weather, homes and events that the store knows of, whichever day is wanted."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from tasks.cluster import Cluster
from tasks.days import Day, Span, local_date
from tasks.inputs.events.event import Event
from tasks.inputs.meter import read_meter_files
from tasks.inputs.premises import Premises, load_premises
from tasks.inputs.weather.observed import ObservedWeather, read_observed_weather
from tasks.inputs.weather.temperatures import Weather
from tasks.settings import Settings
from tasks.store import Store
from tasks.store.history.checksums import Checksums
from tasks.store.history.log import Staging, staging
from tasks.store.history.meter import MeterHistory
from tasks.store.history.premises import remember_premises
from tasks.store.ledger import copy_entries


@dataclass(frozen=True, eq=False)
class Record:
    """The readings, weather, premises and events that the store knows of.

    `history` and `weather` are indexes: the readings stay in the store until they are needed.
    """

    settings: Settings
    store: Store
    premises: Premises
    events: tuple[Event, ...]
    history: MeterHistory
    weather: ObservedWeather
    staged: Staging

    @cached_property
    def checksums(self) -> Checksums:
        return Checksums(self.store, self.history.stretches)

    def events_for(self, day: Day, last: dt.date) -> tuple[Event, ...]:
        """Return the events from the start of the year on which the day's models are fitted, up to `last`."""
        first = first_fitted(day)
        return tuple(event for event in self.events if first <= event.day.date <= last)

    def commit(self) -> None:
        """Write the new sources, the premises to remember and any missing ledger copies to the store."""
        self.staged.commit()
        if self.premises.to_remember is not None:
            remember_premises(self.store, self.premises.to_remember)
        copy_entries(self.store)


@dataclass(frozen=True, eq=False)
class ModelInputs:
    """The part of the record on which a day's models and forecasts rest."""

    record: Record
    day: Day
    weather: Weather
    history: MeterHistory
    events: tuple[Event, ...]

    @property
    def settings(self) -> Settings:
        return self.record.settings

    @property
    def store(self) -> Store:
        return self.record.store

    @property
    def premises(self) -> Premises:
        return self.record.premises

    @property
    def checksums(self) -> Checksums:
        return self.record.checksums

    @cached_property
    def stations(self) -> "pd.Series[str]":
        """The station of each home to model. It is empty if the premises file names no stations."""
        return self.premises.with_participants(self.events, self.weather.current.stations)


def first_fitted(day: Day) -> dt.date:
    """The first date whose events bear on the day's models."""
    return local_date(day.fitting.start, day.timezone)


def read_record(
    settings: Settings,
    store: Store,
    events: list[Event],
    weather: Span,
    cluster: Cluster | None = None,
    *,
    reading: bool = True,
) -> Record:
    """Return the record, after reading new files and fetching any weather missing in the span `weather`.

    If `reading` is false, the store is not changed, and `staged.unread` lists the new files.
    """
    premises = load_premises(settings, store, events)
    with staging(store, settings._file.folder, reading=reading) as staged:
        observed = read_observed_weather(settings, weather, staged)
        history = read_meter_files(settings, staged, cluster)
        record = Record(settings, store, premises, tuple(events), history, observed, staged)
        if reading:
            record.commit()
    return record
