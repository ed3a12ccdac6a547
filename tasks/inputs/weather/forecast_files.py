"""The weather forecasts that a run can see: those of the input files, and those that the history keeps."""

import time
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from tasks.days import Day, Span, instant
from tasks.digest import digest, digest_rows
from tasks.inputs.mappings import fingerprint
from tasks.inputs.weather.forecasts import is_past, latest_issued, planning_time
from tasks.inputs.weather.open_meteo import fetch_forecast
from tasks.inputs.weather.stations import WeatherFile, name_stations
from tasks.readers import read_weather
from tasks.settings import OPEN_METEO, Settings
from tasks.store.filesystem import InputFile
from tasks.store.history.forecasts import Delivery, keep_forecast, kept_forecasts
from tasks.store.history.log import FORECASTS, Staging
from tasks.store.history.sources import Source
from tasks.store.history.temperatures import READINGS, join_forecasts
from tasks.store.listing import find_files


@dataclass(frozen=True, eq=False)
class _Version:
    """A version of a file, or a reply. Its readings are `table`, or else are those of `source`."""

    file: WeatherFile
    modified: float
    span: Span
    warnings: tuple[str, ...]
    source: Source | None = None
    table: pa.Table | None = None

    @classmethod
    def of(cls, source: Source, *, present: bool) -> "_Version":
        contents = source.contents
        return cls(
            WeatherFile(source.name, present), source.modified, contents.span, contents.warnings, source
        )


class Forecasts:
    """The forecasts under `inputs.forecast`. With `keeping`, new ones are staged for the history."""

    def __init__(self, settings: Settings, staged: Staging, *, keeping: bool) -> None:
        self._settings, self._staged, self._keeping = settings, staged, keeping
        self._tables: dict[str, pa.Table] = {}

    def for_day(self, day: Day, stations: Collection[str], warnings: list[str]) -> pd.DataFrame:
        """Return the readings to use for each hour from the cut-off on.

        Their column `kept_from` names the file of those that only the history still has, and is otherwise "".
        """
        if self._settings.inputs.forecast == OPEN_METEO:
            return self._fetch(day, warnings).assign(kept_from="")
        span = Span(day.cutoff, day.span.end + 1)
        versions, readings = self._within(span, whole_issues=True)
        if not is_past(day):  # A day to come is never planned on a forecast that has been withdrawn.
            readings = readings[readings["present"] | (readings["timestamp"] < instant(day.span.start))]
        named = name_stations(readings, [own.file for own in versions], stations, warnings)
        chosen = latest_issued(named, day, self._settings.schedule.cron, warnings)
        used = set(chosen["file"].unique())
        for position, own in enumerate(versions):
            if own.file.present or position in used:
                warnings += [f"{own.file.name}: {text}" for text in own.warnings]
        gone = np.array(["" if own.file.present else own.file.name for own in versions], object)
        return chosen.assign(kept_from=gone[chosen["file"].to_numpy()])

    def past(self, span: Span, stations: Collection[str]) -> pd.DataFrame:
        """Return every forecast's readings in `span`, each with its station."""
        versions, readings = self._within(span, whole_issues=False)
        return name_stations(readings, [own.file for own in versions], stations, [])

    def _within(self, span: Span, *, whole_issues: bool) -> tuple[list[_Version], pd.DataFrame]:
        """Return the versions that have readings in `span`, and those readings or their issues' whole.

        The readings' column `file` indexes the versions. `written` is the version's date, `present` whether
        it is still an input file, and `live` whether it was written before its last hour.
        """
        versions = [own for own in self._versions if own.span.overlap(span)]
        new = [own.source for own in versions if own.source and own.source.id not in self._tables]
        self._tables |= zip((source.id for source in new), self._staged.read(new, READINGS), strict=True)
        tables = [self._tables[own.source.id] if own.source else own.table for own in versions]
        readings = join_forecasts(tables, span, whole_issues=whole_issues)
        file = readings["file"].to_numpy()
        return versions, readings.assign(
            written=pd.to_datetime([own.modified for own in versions], unit="s", utc=True).as_unit("ns")[
                file
            ],
            present=np.array([own.file.present for own in versions], bool)[file],
            live=np.array([own.modified < own.span.end for own in versions], bool)[file],
        )

    @cached_property
    def _versions(self) -> list[_Version]:
        """Every version, oldest first. New files are read here."""
        settings, staged, pattern = self._settings, self._staged, self._settings.inputs.forecast or ""
        if pattern == OPEN_METEO:
            return [_Version.of(own, present=False) for own in kept_forecasts(staged, self._service)]
        files = find_files(pattern, "inputs.forecast")
        feed = staged.forecast_feed(settings.feed(pattern), files)
        setting, present = FORECASTS + feed.key, []
        logged = {source.file: source for source in kept_forecasts(staged, setting)}
        for file in sorted(files, key=lambda file: file.url):
            known = feed.files[name := feed.name(file.url)]
            options = fingerprint(settings.timezone, settings.weather_format, file.url)
            delivery = Delivery(setting, name, known.version, options, known.modified)
            is_logged = name in logged and delivery.matches(logged[name])
            present.append(
                _Version.of(logged[name], present=True) if is_logged else self._read(file, delivery)
            )
        # A file's version counts once, even if it is being read again with other options.
        current = {(name, feed.files[name].version) for name in feed.files}
        kept = [own for own in kept_forecasts(staged, setting) if (own.file, own.version) not in current]
        earlier = [_Version.of(own, present=False) for own in kept if settings.inputs.keep_removed]
        return sorted([*earlier, *present], key=lambda own: own.modified)

    def _read(self, file: InputFile, delivery: Delivery) -> _Version:
        forecast = read_weather(file, self._settings.timezone, self._settings.weather_format)
        readings = forecast.readings.assign(from_open_meteo=forecast.from_open_meteo)
        if self._keeping:
            return _Version.of(
                keep_forecast(self._staged, delivery, readings, forecast.warnings), present=True
            )
        stamps = readings.dropna(subset="temp_f")["timestamp"]
        span = Span(int(stamps.min().timestamp()), int(stamps.max().timestamp()) + 1)
        table = pa.Table.from_pandas(readings, preserve_index=False)
        return _Version(WeatherFile(file.name), delivery.modified, span, forecast.warnings, table=table)

    @property
    def _service(self) -> str:
        asked = self._settings.open_meteo.model_dump(include={"stations", "model"})
        return f"{FORECASTS}{OPEN_METEO}:{digest(asked)}"

    def _fetch(self, day: Day, warnings: list[str]) -> pd.DataFrame:
        """Fetch the day's forecast from Open-Meteo, and keep it unless the history has the same reply."""
        config, planned = self._settings.open_meteo, planning_time(day, self._settings.schedule.cron)
        start, end = instant(day.cutoff), instant(day.span.end)
        fetched = fetch_forecast(config, start, end, warnings, issued_by=planned).assign(from_open_meteo=True)
        version = digest_rows(fetched.drop(columns="issued"))
        if self._keeping and all(
            own.version != version for own in kept_forecasts(self._staged, self._service)
        ):
            delivery = Delivery(self._service, f"{OPEN_METEO}/{version}", version, "", time.time())
            keep_forecast(self._staged, delivery, fetched, ())
        return fetched
