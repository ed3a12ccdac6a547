"""Saved replies of Open-Meteo (JSON, CSV) and of the US National Weather Service (JSON)."""

import json
import math
import re
from dataclasses import replace
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.notes import Notes, OtherContentError, quoted
from tasks.readers.options import WeatherFormat
from tasks.readers.tables.cells import Table, memory_table, plain
from tasks.readers.tables.dates import parse_any
from tasks.readers.tables.headers import find_header
from tasks.readers.tables.measures import is_temperature_unit, temperature_unit
from tasks.readers.tables.numbers import is_number
from tasks.readers.weather import temperatures
from tasks.readers.weather.extras import from_its_start, issue_seconds
from tasks.readers.weather.table import read_weather_table
from tasks.readers.weather.temperatures import readings_frame

TEMPERATURE, SUNSHINE, WIND = "temperature_2m", "shortwave_radiation", "wind_speed_10m"
# These are Open-Meteo's and the NWS's spellings of the units of wind speed.
_M_S = {"m/s": 1, "km/h": 1 / 3.6, "wmoUnit:km_h-1": 1 / 3.6, "mp/h": 0.44704, "mph": 0.44704, "kn": 0.514444}


def read_reply(label: str, text: str, notes: Notes) -> pd.DataFrame:
    """Return the readings in an Open-Meteo or NWS JSON reply."""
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
            names = [str(place.get("location_id", n)) * (len(places) > 1) for n, place in enumerate(places)]
            return pd.concat(
                open_meteo_readings(label, places[n], name, notes) for n, name in enumerate(names)
            )
        if isinstance(reply, dict) and "periods" in reply.get("properties", reply):
            notes.fact("format", "NWS hourly forecast")
            return _nws(label, reply.get("properties", reply), notes)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{label} is not laid out as the weather service documents ({type(error).__name__}: "
            f"{quoted(str(error))}). Download it again."
        ) from error
    raise OtherContentError(
        f"{label} is JSON, but neither an Open-Meteo reply (with utc_offset_seconds) nor an NWS hourly "
        "forecast. Save one of those, or a table with the columns timestamp and temp_f."
    )


def open_meteo_readings(
    label: str, place: dict[str, Any], station: str, notes: Notes, suffix: str = ""
) -> pd.DataFrame:
    """Return one location's readings. The reply's one UTC offset holds even across a clock change."""
    name = TEMPERATURE + suffix
    section = next((section for section in ("hourly", "minutely_15") if name in place.get(section, {})), None)
    if section is None:
        raise OtherContentError(f"{label} has no hourly {name}. Ask Open-Meteo for hourly={name}.")
    times, values = place[section]["time"], place[section][name]
    if len(times) != len(values):
        raise ValueError(f"{len(times)} times for {len(values)} temperatures")
    offset, unit = float(place["utc_offset_seconds"]), place[f"{section}_units"][name]
    notes.fact("zone", f"{offset / 3600:+g} hours from UTC")
    seconds = [_seconds(time, offset) for time in times]
    temp_f = _fahrenheit(label, seconds, values, [unit] * len(times), notes)
    ghi_w_m2 = np.array(place[section].get(SUNSHINE + suffix, [None] * len(times)), float).clip(min=0)
    # The service still answers to the variable's older name, which saved replies may have.
    wind = next((own for own in (WIND + suffix, "windspeed_10m") if own in place[section]), "")
    speeds = place[section].get(wind, [None] * len(times))
    wind_m_s = _m_s(speeds, [place[f"{section}_units"].get(wind, "km/h")] * len(speeds), notes)
    return from_its_start(readings_frame(station, seconds, temp_f, ghi_w_m2, wind_m_s=wind_m_s), "end")


def is_open_meteo_table(table: Table) -> bool:
    return any({"latitude", "utc_offset_seconds"} <= {cell.lower() for cell in row} for row in table.head[:6])


def read_open_meteo_table(table: Table, options: WeatherFormat, notes: Notes) -> pd.DataFrame:
    """Read Open-Meteo's CSV or xlsx: a block of locations, then blocks of current, hourly and daily data."""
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
            raise InputError(f"{table.label}: {quoted(offset)} is no utc_offset_seconds. Download it again.")
        rows = [hourly[0], *(row for row in hourly[1:] if not has_ids or row[0] == place[0])]
        own = replace(memory_table(table, rows), form=f"Open-Meteo {table.form}", skip_rows=0)
        fixed = options.model_copy(update={"timezone": str(timezone(timedelta(seconds=int(offset))))})
        header = find_header(own, fixed, is_temperature_unit)
        frames.append(read_weather_table(header, fixed, None, "", notes))
    notes.used = {}  # The reply states all that a mapping would.
    if not frames:
        raise InputError(f"{table.label} gives no utc_offset_seconds. Download it again.")
    return pd.concat(frames)


def _nws(label: str, forecast: dict[str, Any], notes: Notes) -> pd.DataFrame:
    periods = forecast["periods"]
    seconds = [_seconds(period["startTime"], math.nan) for period in periods]
    if any(_seconds(periods[n]["endTime"], math.nan) - start > 3 * 3600 for n, start in enumerate(seconds)):
        raise OtherContentError(f"{label} has only highs and lows. Save the NWS's .../forecast/hourly.")
    # With a feature flag, the service gives each temperature as an object with its own unit.
    measured = [
        (value["value"], value["unitCode"])
        if isinstance(value := p["temperature"], dict)
        else (value, p["temperatureUnit"])
        for p in periods
    ]
    notes.fact("zone", "the stamps' own offsets")
    temp_f = _fahrenheit(label, seconds, [v for v, _ in measured], [unit for _, unit in measured], notes)
    stated = forecast.get("generatedAt") or forecast.get("updateTime") or ""
    issued = issue_seconds(label, [stated], None, day_first=False)
    winds = [_nws_wind(period.get("windSpeed")) for period in periods]
    wind_m_s = _m_s([speed for speed, _ in winds], [unit for _, unit in winds], notes)
    return readings_frame("", seconds, temp_f, issued=issued[0], wind_m_s=wind_m_s)


def _nws_wind(stated: object) -> tuple[float | None, str]:
    """Return the speed and unit in "10 mph", "5 to 10 mph" or an object with a value."""
    if isinstance(stated, dict):
        return stated.get("value"), stated.get("unitCode", "")
    found = re.fullmatch(r"(\d+)(?: to (\d+))? (\S+)", str(stated))
    return ((int(found[1]) + int(found[2] or found[1])) / 2, found[3]) if found else (None, "")


def _m_s(speeds: list[Any], units: list[str], notes: Notes) -> NDArray[np.float64]:
    """Return the speeds in m/s. Wind is optional, so one that cannot be read is a gap."""
    given = np.array(speeds, float)
    wind_m_s = np.where(given >= 0, given, np.nan) * [_M_S.get(unit, np.nan) for unit in units]
    unread = np.count_nonzero(np.isnan(wind_m_s) & ~np.isnan(given))
    notes.count("Wind speeds that are negative or in an unknown unit, taken as gaps", unread)
    return np.asarray(wind_m_s)


def _seconds(time: object, offset: float) -> int:
    """Parse Unix time or ISO text as epoch seconds. Text with no offset is `offset` seconds east of UTC."""
    stamp = parse_any(str(time)) if re.match(r"\d{4}", str(time)) else None
    if stamp is None or math.isnan(stamp.time) or (math.isnan(stamp.offset) and math.isnan(offset)):
        raise ValueError(f"{time} is not an ISO 8601 time")
    return int(stamp.day + stamp.time - (offset if math.isnan(stamp.offset) else stamp.offset))


def _fahrenheit(
    label: str, seconds: list[int], values: list[Any], units: list[str], notes: Notes
) -> NDArray[np.float64]:
    temp_f = np.array(values, float)
    for name in set(units):
        if not (unit := temperature_unit(name)):
            raise ValueError(f"{name} is not a unit of temperature")
        own = np.array(units) == name
        temp_f[own] = temperatures.fahrenheit(temp_f[own], unit)
        notes.fact("unit", f"°{unit}")
    if (bad := temperatures.implausible(temp_f)).any():
        when = pd.Timestamp(seconds[bad.argmax()], unit="s")
        raise InputError(f"{label}: {values[bad.argmax()]}° at {when} UTC is implausible. Correct it.")
    notes.count("Null temperatures, taken as gaps", np.count_nonzero(np.isnan(temp_f)))
    return temp_f
