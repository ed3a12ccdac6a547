"""Observed weather, from files or from Open-Meteo, by way of the history."""

import logging
import time
from pathlib import Path

import pandas as pd

from tasks.days import HOUR, Span, instant
from tasks.digest import digest
from tasks.inputs.open_meteo import fetch_observed
from tasks.readers import READER_VERSION, read_weather
from tasks.settings import OPEN_METEO, Settings
from tasks.store.filesystem import InputFile
from tasks.store.history.log import Staging
from tasks.store.history.sources import Contents, Stretch
from tasks.store.history.temperatures import read_temperatures, write_temperatures
from tasks.store.listing import find_files

logger = logging.getLogger(__name__)

# The service replaces its latest values with reanalysis about five days later.
_REVISED_SECONDS = 7 * 24 * HOUR


def read_observed_weather(
    settings: Settings, span: Span, staged: Staging
) -> list[tuple[Stretch, pd.DataFrame]]:
    """Stage what is new, and give each stretch of weather that touches `span` with its readings there."""
    found = (
        _fetch(settings, span, staged) if settings.inputs.weather == OPEN_METEO else _read(settings, staged)
    )
    inside = [part for stretch in found if (part := stretch.clipped(span))]
    return list(zip(inside, read_temperatures(staged, inside), strict=True))


def _read(settings: Settings, staged: Staging) -> list[Stretch]:
    def read(file: InputFile, folder: Path) -> Contents:
        logger.debug("Reading %s", file.name)
        weather = read_weather(file, settings.timezone, settings.weather_format)
        readings = weather.readings.assign(from_open_meteo=weather.from_open_meteo)
        return write_temperatures(readings, weather.warnings, folder)

    setting = settings.inputs.weather
    options = digest(
        READER_VERSION, settings.timezone, settings.weather_format.model_dump(exclude_defaults=True)
    )
    staged.update("weather", setting, find_files(setting, "inputs.weather"), options, read)
    return staged.in_use("weather", setting, keep_removed=settings.inputs.keep_removed)


def _fetch(settings: Settings, span: Span, staged: Staging) -> list[Stretch]:
    """Ask only for the hours that the store lacks, or got before the service had settled them."""
    origin = f"{OPEN_METEO}:{digest(settings.open_meteo.model_dump(include={'stations', 'model'}))}"
    start, end = span.start, min(span.end, int(time.time()) // HOUR * HOUR)
    for stretch in sorted(
        staged.in_use("weather", origin, keep_removed=True), key=lambda item: item.span.start
    ):
        if stretch.span.start <= start + HOUR:
            start = max(start, min(stretch.span.end, int(stretch.source.modified) - _REVISED_SECONDS))

    def read(reply: InputFile, folder: Path) -> Contents:
        logger.debug("Fetching observed weather from Open-Meteo")
        warnings: list[str] = []
        # A day to spare, so that consecutive fetches overlap.
        readings = fetch_observed(settings.open_meteo, instant(start - 24 * HOUR), instant(end), warnings)
        return write_temperatures(readings.assign(from_open_meteo=True), tuple(warnings), folder)

    if start + HOUR < end:
        reply = InputFile(OPEN_METEO, size=0, modified=time.time(), version=digest(time.time_ns()))
        staged.update("weather", origin, [reply], "", read)
    return staged.in_use("weather", origin, keep_removed=True)
