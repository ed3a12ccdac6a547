"""Saved replies of Open-Meteo (JSON, CSV) and of the US National Weather Service (JSON)."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta, timezone
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.readers.notes import Notes, OtherContentError, quoted
from tasks.readers.options import WeatherFormat
from tasks.readers.tables.cells import HEAD_ROWS, Rows, Table, plain, text_batch
from tasks.readers.tables.dates import parse_any
from tasks.readers.tables.headers import find_header
from tasks.readers.tables.numbers import is_number
from tasks.readers.weather.table import read_weather_table
from tasks.readers.weather.temperatures import (
    fahrenheit,
    implausible,
    is_temperature_unit,
    readings_frame,
    temperature_unit,
)

_VARIABLE = "temperature_2m"


def read_reply(label: str, text: str, notes: Notes) -> pd.DataFrame:
    """The readings of a JSON reply."""
    try:
        reply = json.loads(text)
    except RecursionError:
        raise InputError(f"{label} is nested too deeply to be a weather reply. Download it again.") from None
    except ValueError as error:
        raise InputError(f"{label} is not valid JSON ({error}). Download it again.") from error
    places = reply if isinstance(reply, list) else [reply]
    try:
        if places and all("latitude" in place and "utc_offset_seconds" in place for place in places):
            notes.fact("format", "Open-Meteo JSON")
            names = (
                [str(place.get("location_id", n)) for n, place in enumerate(places)]
                if len(places) > 1
                else [""]
            )
            return pd.concat(
                open_meteo_readings(label, *pair, notes) for pair in zip(places, names, strict=True)
            )
        if isinstance(reply, dict) and "periods" in reply.get("properties", reply):
            notes.fact("format", "NWS hourly forecast")
            return _nws(label, reply.get("properties", reply)["periods"], notes)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{label} is not laid out as the weather service documents ({type(error).__name__}: "
            f"{quoted(str(error))}). Download it again."
        ) from error
    raise OtherContentError(
        f"{label} is JSON, but neither an Open-Meteo reply (with utc_offset_seconds) nor an NWS hourly "
        "forecast. Save one of those, or a table with the columns timestamp and temp_f."
    )


def open_meteo_readings(label: str, place: dict[str, Any], station: str, notes: Notes) -> pd.DataFrame:
    """One location of an Open-Meteo reply. One offset holds for all its times, even across a clock change."""
    section = next((name for name in ("hourly", "minutely_15") if _VARIABLE in place.get(name, {})), None)
    if section is None:
        raise OtherContentError(f"{label} has no hourly {_VARIABLE}. Ask Open-Meteo for hourly={_VARIABLE}.")
    times, values = place[section]["time"], place[section][_VARIABLE]
    if len(times) != len(values):
        raise ValueError(f"{len(times)} times for {len(values)} temperatures")
    offset, unit = float(place["utc_offset_seconds"]), place[f"{section}_units"][_VARIABLE]
    notes.fact("zone", f"{offset / 3600:+g} hours from UTC")
    return _readings(
        label, station, [_seconds(time, offset) for time in times], values, [unit] * len(times), notes
    )


def is_open_meteo_table(table: Table) -> bool:
    return any({"latitude", "utc_offset_seconds"} <= {cell.lower() for cell in row} for row in table.head[:6])


def read_open_meteo_table(table: Table, options: WeatherFormat, notes: Notes) -> pd.DataFrame:
    """Open-Meteo's CSV or xlsx: a block of locations, then blocks of current, hourly and daily values."""
    blocks: list[list[list[str]]] = []
    for row in table.rows():
        if {"time", "latitude"} & {cell.lower() for cell in row}:
            blocks.append([])
        if blocks and any(row):
            blocks[-1].append([plain(cell) for cell in row])
    names, *places = blocks[0]
    places = [place for place in places if any(map(is_number, place))]
    hourly: list[list[str]] = max(blocks[1:], key=len, default=[[]])
    has_ids = names[0].lower() == "location_id"
    frames = []
    for place in places:
        offset = re.sub(r"\.0$", "", place[[name.lower() for name in names].index("utc_offset_seconds")])
        if not re.fullmatch(r"0|-?\d{2,3}00", offset) or abs(int(offset)) > 14 * 3600:
            raise InputError(
                f"{table.label}: {quoted(offset)} is not a utc_offset_seconds. Download it again."
            )
        rows = [hourly[0], *(row for row in hourly[1:] if not has_ids or row[0] == place[0])]
        own = replace(
            table, head=rows[:HEAD_ROWS], batches=partial(_batches, rows), form=f"Open-Meteo {table.form}"
        )
        fixed = options.model_copy(update={"timezone": str(timezone(timedelta(seconds=int(offset))))})
        frames.append(
            read_weather_table(find_header(own, fixed, is_temperature_unit), fixed, None, "", notes)
        )
    if not frames:
        raise InputError(f"{table.label} gives no utc_offset_seconds. Download it again.")
    return pd.concat(frames)


def _batches(rows: list[list[str]], skip: int, _width: int, columns: Sequence[int]) -> Iterator[Rows]:
    yield text_batch(skip + 1, rows[skip:], columns)


def _nws(label: str, periods: list[dict[str, Any]], notes: Notes) -> pd.DataFrame:
    seconds = [_seconds(period["startTime"], math.nan) for period in periods]
    if any(
        _seconds(p["endTime"], math.nan) - start > 3 * 3600 for p, start in zip(periods, seconds, strict=True)
    ):
        raise OtherContentError(
            f"{label} is the NWS forecast of daily highs and lows. Save the one at .../forecast/hourly."
        )
    # With a feature flag, the service gives each temperature as an object with its own unit.
    measured = [
        (value["value"], value["unitCode"])
        if isinstance(value := p["temperature"], dict)
        else (value, p["temperatureUnit"])
        for p in periods
    ]
    notes.fact("zone", "the stamps' own offsets")
    return _readings(
        label, "", seconds, [value for value, _ in measured], [unit for _, unit in measured], notes
    )


def _seconds(time: object, offset: float) -> int:
    """Epoch seconds of Unix time or of ISO text, which is at `offset` unless it states its own."""
    stamp = parse_any(str(time)) if re.match(r"\d{4}", str(time)) else None
    if stamp is None or math.isnan(stamp.time) or (math.isnan(stamp.offset) and math.isnan(offset)):
        raise ValueError(f"{time} is not an ISO 8601 time")
    return int(stamp.day + stamp.time - (offset if math.isnan(stamp.offset) else stamp.offset))


def _readings(
    label: str, station: str, seconds: list[int], values: list[Any], units: list[str], notes: Notes
) -> pd.DataFrame:
    temp_f = np.array([math.nan if value is None else float(value) for value in values])
    for name in set(units):
        if not (unit := temperature_unit(name)):
            raise ValueError(f"{name} is not a unit of temperature")
        own = np.array(units) == name
        temp_f[own] = fahrenheit(temp_f[own], unit)
        notes.fact("unit", f"°{unit}")
    if (bad := implausible(temp_f)).any():
        when = pd.Timestamp(seconds[bad.argmax()], unit="s")
        raise InputError(
            f"{label}: the temperature {values[bad.argmax()]} at {when} UTC is implausible. Correct it."
        )
    notes.count("Null temperatures, taken as gaps", np.count_nonzero(np.isnan(temp_f)))
    return readings_frame(station, seconds, temp_f)
