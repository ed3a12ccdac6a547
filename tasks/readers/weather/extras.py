"""What a weather table may hold beside temperatures: sunshine, wind, and when a forecast was issued."""

import math
import re
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.notes import DoubtError, Notes, quoted
from tasks.readers.options import WeatherFormat, wind_unit
from tasks.readers.tables.dates import parse_stamp
from tasks.readers.tables.headers import Header
from tasks.readers.times.clock import plain_utc

_ISSUED = re.compile(r"(forecast|model)?(issued?|generated|run|init|reference)(at|on|date|time|stamp|utc)*")
# These column names imply whether a stamp is the start or the end of the hour that a value averages.
_SUNSHINE = dict.fromkeys(("ghiwm2", "ghiwhm2"), "start")
_SUNSHINE |= dict.fromkeys(("shortwaveradiation", "shortwaveradiationwm2"), "end")
_WIND = re.compile(r"(?i)wind(?!.*(gust|dir|chill|max))")
_M_S = {"m/s": 1, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 0.514444}


def find_sunshine(header: Header, options: WeatherFormat, notes: Notes) -> tuple[int | None, str]:
    """Return the sunshine column or None, and whether its stamps mark a "start", "end" or "instant"."""
    names = ["".join(parts) for parts in header.words]
    column = header.named(options, "sunshine_column")
    if column is None:
        column = next((c for c, name in enumerate(names) if name in _SUNSHINE), None)
    if column is None:
        if unread := [c for c, name in enumerate(names) if re.search("^ghi|radia|solarrad", name)]:
            doubt = f"If {header.shown(unread)} is sunshine in W/m², set weather_format.sunshine_column."
            choices = ({"sunshine_column": header.names[column]} for column in unread)
            notes.doubt(doubt, {"ignore_columns": header.key(*unread)}, *choices)
        return None, "start"
    if re.search(r"(kwh?|j)c?m2$", names[column]):
        raise InputError(f"{header.table.label}: {header.shown([column])} is not in W/m². Convert it.")
    notes.fact("sunshine column", header.shown([column]))
    return column, options.sunshine_stamp or _SUNSHINE.get(names[column], "start")


def find_wind(header: Header, options: WeatherFormat, notes: Notes) -> tuple[int | None, float]:
    """Return the column of wind speed or None, and its factor to m/s. Without a unit it is not read."""
    named = (c for c, name in enumerate(header.names) if _WIND.match(name) and wind_unit(name) in _M_S)
    column = header.named(options, "wind_column") if options.wind_column else next(named, None)
    if column is None:
        return None, 1
    if (unit := str(options.wind_unit or wind_unit(header.names[column]))) not in _M_S:
        message = (
            f"{header.table.label} does not say the unit of {header.shown([column])}. Set "
            "weather_format.wind_unit."
        )
        raise DoubtError(message, *({"wind_unit": unit} for unit in _M_S))
    notes.use(wind_column=header.key(column), wind_unit=unit)
    return column, _M_S[unit]


def from_its_start(readings: pd.DataFrame, stamp: str) -> pd.DataFrame:
    """Convert each row's sunshine to the mean over the interval after it, from what `stamp` says it was."""
    if stamp == "start":
        return readings
    readings = readings.sort_values("timestamp", kind="stable")
    series = readings.groupby(["station_id", "issued"], dropna=False)
    later = series[["timestamp", "ghi_w_m2"]].shift(-1)
    ghi = later["ghi_w_m2"].where(later["timestamp"] - readings["timestamp"] <= pd.Timedelta(hours=1))
    return readings.assign(ghi_w_m2=ghi if stamp == "end" else (ghi + readings["ghi_w_m2"]) / 2)


def find_issued(header: Header) -> tuple[int | None, str]:
    """Return the column of issue times or None, and the issue time stated above the header or ""."""
    named = (c for c, parts in enumerate(header.words) if _ISSUED.fullmatch("".join(parts)))
    column = next((c for c in named if any(len(cell) > 7 for cell in header.cells(c))), None)
    return column, header.stated(("issued", "issuedat", "issuetime", "forecastissued")) or ""


def issue_seconds(label: str, texts: list[str], zone: tzinfo | None, day_first: bool) -> NDArray[np.float64]:
    """Parse times of issue as epoch seconds, NaN for a blank. Those without an offset are in `zone`."""
    seconds = np.full(len(texts), math.nan)
    for place, text in enumerate(texts):
        stamp = parse_stamp(text, day_first)
        if stamp and not math.isnan(stamp.day):
            wall = np.array([(stamp.day + np.nan_to_num(stamp.time)) // 60]).astype(np.int32)
            local = 60 * float(plain_utc(wall.clip(0, 2**26), zone or UTC)[0])
            seconds[place] = local if math.isnan(stamp.offset) else 60 * float(wall[0]) - stamp.offset
        elif text:
            raise InputError(f"{label}: {quoted(text)} is no time of issue. Write it like 2023-07-14 15:00.")
    return seconds
