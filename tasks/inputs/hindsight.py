"""The inputs from which past events are settled, and a fingerprint of each input.

A settlement is due again exactly when one of those fingerprints changes. So `Hindsight.made_from` must cover
everything that `Hindsight.inputs` hands to the measurement.
"""

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from scheduling.delivery import AFTER_MIDNIGHT
from scheduling.thermal import MODEL_VERSION
from tasks.days import HOUR, Day, Span
from tasks.digest import digest, digest_rows
from tasks.errors import InputError
from tasks.inputs.events.event import Event
from tasks.inputs.record import ModelInputs, Record
from tasks.inputs.weather.forecast_files import Forecasts
from tasks.inputs.weather.open_meteo import ATTRIBUTION
from tasks.inputs.weather.stations import UNNAMED, require_same_names
from tasks.inputs.weather.temperatures import (
    MARGIN,
    Temperatures,
    Weather,
    fitting_weather,
    hourly_weather,
    observed_readings,
    stations_in_use,
)
from tasks.readers.weather.temperatures import epoch_seconds
from tasks.screening.doubts import Overruled, joined
from tasks.settings import OPEN_METEO

SETTLEMENT_VERSION = 4
"""Raise it whenever the same inputs would be settled differently: events are then settled again."""
# A day's weather is judged beside this much of the weather before it.
_JUDGED_SECONDS = 42 * 24 * HOUR


def weather_span(events: Sequence[Event]) -> Span:
    """Return the span of observed weather needed to settle `events`, which must be in order of date."""
    return Span(events[0].day.fitting.start, events[-1].day.and_after(AFTER_MIDNIGHT).end + MARGIN)


class Hindsight:
    """A view of the record that gives the inputs for settling each of `events`."""

    def __init__(self, record: Record, events: Sequence[Event]) -> None:
        self.record = record
        self._forecasts = Forecasts(record.settings, record.staged, keeping=False)
        _, readings = observed_readings(record.weather, weather_span(events), record.premises, [])
        self._observed = readings.sort_values("timestamp", kind="stable", ignore_index=True)
        self._seconds = epoch_seconds(self._observed["timestamp"])
        hashes = np.zeros(len(readings), np.uint64)
        for name in ("temp_f", "ghi_w_m2", "wind_m_s"):
            values = self._observed[["station_id", "timestamp", name]].dropna()
            counting = values.drop_duplicates(["station_id", "timestamp"], keep="last")
            hashes[counting.index] += pd.util.hash_pandas_object(counting, index=False).to_numpy()
        self._hash_sums = np.append(np.uint64(0), np.cumsum(hashes))

    def inputs(self, event: Event) -> ModelInputs:
        """Return the inputs for settling `event`, with observed weather.

        If a station's observations lack some of the day, the weather forecast fills its gaps.
        """
        day, observed = event.day, self._within(weather_span([event]))
        current = hourly_weather(observed, Span(day.fitting.start, day.and_after(AFTER_MIDNIGHT).end))
        settings = self.record.settings
        require_same_names(observed, self.record.premises.stations, "inputs.weather", settings)
        current, doubts = current.screened(settings)
        if current.stations:
            stations_in_use(settings, current, self.record.premises.stations)
        late, warnings, credited = self.late_stations(event), [], observed["from_open_meteo"].any()
        if late and (forecast := self._forecast(day, late)) is not None:
            current, more = _filled(current, hourly_weather(forecast, current.span), late).screened(settings)
            doubts = joined([doubts, more.assign(input="forecast")])
            credited |= forecast["from_open_meteo"].any()
            if filled := [station for station in late if np.isfinite(current.at(station, day.span)).all()]:
                warnings.append(
                    f"The day's observed weather is not in for station {', '.join(filled)}, so its forecast "
                    "stands in. The event is due again once it is."
                )
        notes, doubts = (ATTRIBUTION,) if credited else (), doubts[doubts["id"].isin(self._stations(event))]
        fitting = fitting_weather(observed, day, settings)
        weather = Weather(fitting, current, (), tuple(warnings), notes, doubts)
        history = self.record.history.touching(Span(day.fitting.start, event.measured_until))
        return ModelInputs(self.record, day, weather, history, self._events(event))

    def made_from(self, event: Event) -> dict[str, str]:
        day, settings = event.day, self.record.settings
        events = self._events(event)
        following = events[-1].affected["start"][: 0 if events[-1] is event else None]
        first, stop = self._rows(weather_span([event]))
        return {
            "readings": self.record.checksums.fingerprint(Span(day.fitting.start, event.measured_until)),
            "weather": digest((int(self._hash_sums[stop]) - int(self._hash_sums[first])) % 2**64),
            "forecast": self._forecast_fingerprint(event),
            "stations": digest_rows(self._stations(event)),
            "events": digest(
                [other.fingerprint for other in events if other.day.date <= day.date],
                digest_rows(following[following <= event.measured_until]),
            ),
            "reports": event.reports_fingerprint,
            "settings": digest(day, settings.effort.step_f, Overruled.of(settings).fingerprint()),
            "method": digest(SETTLEMENT_VERSION, MODEL_VERSION),
        }

    def late_stations(self, event: Event) -> list[str]:
        """The stations of the event's homes whose sound observed weather lacks some of its day."""
        span, around = (
            event.day.span,
            Span(event.day.span.start - _JUDGED_SECONDS, event.day.and_after(AFTER_MIDNIGHT).end),
        )
        observed = hourly_weather(self._within(Span(around.start, around.end + MARGIN)), around)
        known, _ = observed.screened(self.record.settings)
        stations = sorted(self._stations(event).unique())
        return [station for station in stations if np.isnan(known.at(station, span)).any()]

    def _stations(self, event: Event) -> "pd.Series[str]":
        """The station of each of the event's homes that has one."""
        premises = self.record.premises
        if len(premises.listed) and (premises.listed.index.get_indexer(event.participants) >= 0).all():
            return premises.listed.reindex(event.participants)
        observed = sorted(self._within(weather_span([event])).dropna(subset="temp_f")["station_id"].unique())
        if premises.listed.empty:
            return pd.Series(next(iter(observed), UNNAMED), event.participants, dtype=str)
        return premises.with_participants([event], observed).reindex(event.participants).dropna()

    def _events(self, event: Event) -> tuple[Event, ...]:
        return self.record.events_for(event.day, event.day.date + dt.timedelta(days=1))

    def _rows(self, span: Span) -> list[int]:
        return [int(np.searchsorted(self._seconds, moment)) for moment in (span.start, span.end)]

    def _within(self, span: Span) -> pd.DataFrame:
        return self._observed.iloc[slice(*self._rows(span))]

    def _forecast(self, day: Day, late: list[str]) -> pd.DataFrame | None:
        record = self.record
        if record.settings.inputs.forecast:
            with suppress(InputError):  # Those stations' homes then go unmeasured, and a warning says so.
                return self._forecasts.for_day(day, record.premises.stations or late, [])
        return None

    def _forecast_fingerprint(self, event: Event) -> str:
        """Return a fingerprint of the forecast that stands in for late weather, or "" if none does.

        Open-Meteo's past forecasts never change, so for those the settings are fingerprinted instead.
        """
        settings = self.record.settings
        if (source := settings.inputs.forecast) is None or not (late := self.late_stations(event)):
            return ""
        if source == OPEN_METEO:
            return digest(
                settings.open_meteo.model_dump(include={"stations", "model"}), settings.schedule.cron
            )
        forecast = self._forecast(event.day, late)
        if forecast is None:
            return ""
        span = Span(event.day.fitting.start, event.day.and_after(AFTER_MIDNIGHT).end)
        return hourly_weather(forecast[forecast["station_id"].isin(late)], span).fingerprint()


def _filled(observed: Temperatures, expected: Temperatures, stations: Sequence[str]) -> Temperatures:
    """Return `observed` with the gaps of `stations` filled from the forecast `expected`."""
    temp_f, ghi_w_m2, wind_m_s = dict(observed.stations), dict(observed.ghi_w_m2), dict(observed.wind_m_s)
    for station in set(stations).intersection(temp_f):
        gaps = np.isnan(temp_f[station])
        for known, ahead in zip(
            (temp_f, ghi_w_m2, wind_m_s), expected.series(station, observed.span), strict=True
        ):
            if station in known:
                known[station] = np.where(gaps, ahead, known[station])
    return Temperatures(observed.span, temp_f, ghi_w_m2, wind_m_s)
