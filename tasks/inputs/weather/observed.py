"""Observed weather, from files or from Open-Meteo, by way of the history."""

import logging
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa

from tasks.days import HOUR, Span, instant
from tasks.digest import digest
from tasks.inputs.mappings import fingerprint, with_mapping
from tasks.inputs.weather.open_meteo import fetch_observed
from tasks.readers import read_weather
from tasks.settings import OPEN_METEO, Settings
from tasks.store.filesystem import InputFile
from tasks.store.history.log import Staging
from tasks.store.history.sources import Contents, Source, Stretch
from tasks.store.history.temperatures import READINGS, join_temperatures, write_temperatures
from tasks.store.listing import find_files

logger = logging.getLogger(__name__)

# The service replaces its latest values with reanalysis about five days later.
_REVISED_SECONDS = 7 * 24 * HOUR


class ObservedWeather:
    """An index of the observed weather in use, in order of precedence. Each source is fetched once."""

    def __init__(self, staged: Staging, stretches: Sequence[Stretch]) -> None:
        self._staged, self._stretches = staged, stretches
        self._tables: dict[str, pa.Table] = {}

    def within(self, span: Span) -> tuple[list[Source], pd.DataFrame]:
        """Return the sources and the readings in `span`. The readings' column `file` indexes the sources."""
        inside = [part for stretch in self._stretches if (part := stretch.clipped(span))]
        sources = [stretch.source for stretch in inside]
        new = [source for source in sources if source.id not in self._tables]
        self._tables |= zip((source.id for source in new), self._staged.read(new, READINGS), strict=True)
        return sources, join_temperatures(inside, [self._tables[source.id] for source in sources])

    def is_present(self, source: Source) -> bool:
        return self._staged.is_present(source)


def read_observed_weather(settings: Settings, span: Span, staged: Staging) -> ObservedWeather:
    """Stage the weather files that are new, or fetch what the store lacks of `span`."""
    from_service = settings.inputs.weather == OPEN_METEO
    return ObservedWeather(
        staged, _fetch(settings, span, staged) if from_service else _read(settings, staged)
    )


def _read(settings: Settings, staged: Staging) -> list[Stretch]:
    def read(file: InputFile, folder: Path) -> Contents:
        logger.debug("Reading %s", file.name)
        weather = read_weather(file, settings.timezone, settings.weather_format)
        readings = weather.readings.assign(from_open_meteo=weather.from_open_meteo)
        contents = write_temperatures(readings, weather.warnings, folder)
        return with_mapping(contents, settings.weather_format, file, weather.notes)

    setting, files = (
        settings.feed(settings.inputs.weather),
        find_files(settings.inputs.weather, "inputs.weather"),
    )
    options = partial(fingerprint, settings.timezone, settings.weather_format)
    staged.update("weather", setting, files, options, read)
    return staged.in_use(
        "weather", setting, keep_removed=settings.inputs.keep_removed, listed=settings.inputs.weather
    )


def _fetch(settings: Settings, span: Span, staged: Staging) -> list[Stretch]:
    """Fetch the hours that the store lacks or that Open-Meteo may have revised. Return the weather in use."""
    origin = f"{OPEN_METEO}:{digest(settings.open_meteo.model_dump(include={'stations', 'model'}))}"
    start, end = span.start, min(span.end, int(time.time()) // HOUR * HOUR)
    for stretch in sorted(
        staged.in_use("weather", origin, keep_removed=True), key=lambda item: item.span.start
    ):
        if stretch.span.start <= start + HOUR:
            start = max(start, min(stretch.span.end, int(stretch.source.modified) - _REVISED_SECONDS))

    def read(folder: Path) -> Contents:
        logger.debug("Fetching observed weather from Open-Meteo")
        warnings: list[str] = []
        # Start a day early, so that consecutive fetches overlap.
        readings = fetch_observed(settings.open_meteo, instant(start - 24 * HOUR), instant(end), warnings)
        return write_temperatures(readings.assign(from_open_meteo=True), tuple(warnings), folder)

    if start + HOUR < end and staged.reading:
        staged.add_reply(origin, OPEN_METEO, read)
    return staged.in_use("weather", origin, keep_removed=True)
