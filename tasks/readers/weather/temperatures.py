"""Temperature readings: their units, their bounds, and their values on an hourly grid."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

# Just beyond the records of inhabited places.
PLAUSIBLE_F = (-80.0, 135.0)
# Sensors read a little below zero at night, and clouds' edges can add to a clear sky.
PLAUSIBLE_W_M2 = (-50.0, 1600.0)
# Readings up to this far apart are interpolated linearly, so that a six-hourly forecast is usable.
MAX_INTERPOLATED_HOURS = 6


def fahrenheit(values: NDArray[np.float64], unit: str) -> NDArray[np.float64]:
    return values if unit == "F" else (values - 273.15 * (unit == "K")) * 1.8 + 32


def implausible(temp_f: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (temp_f < PLAUSIBLE_F[0]) | (temp_f > PLAUSIBLE_F[1])


def readings_frame(
    stations: Sequence[str] | str,
    seconds: ArrayLike,
    temp_f: ArrayLike,
    ghi_w_m2: ArrayLike = np.nan,
    issued: ArrayLike = np.nan,
    wind_m_s: ArrayLike = np.nan,
) -> pd.DataFrame:
    """Build the frame of readings that WeatherFile describes, from times in epoch seconds."""
    fields = {"station_id": stations, "timestamp": seconds, "temp_f": temp_f, "ghi_w_m2": ghi_w_m2}
    frame = pd.DataFrame(fields | {"issued": issued, "wind_m_s": wind_m_s}).astype(
        {"station_id": str, "ghi_w_m2": float}
    )
    for name in ("timestamp", "issued"):
        frame[name] = pd.to_datetime(frame[name], unit="s", utc=True).dt.as_unit("us")
    return frame


def epoch_seconds(stamps: "pd.Series[pd.Timestamp]") -> NDArray[np.int64]:
    return stamps.dt.tz_convert(None).to_numpy("datetime64[s]").astype(np.int64)


def hourly_temperatures(readings: pd.DataFrame, start: int, hours: int) -> dict[str, NDArray[np.float64]]:
    """Return each station's (hours,) °F at the start of each hour from `start`, in epoch seconds.

    Of readings at one time the last counts. Short gaps are interpolated; long ones are NaN.
    """
    grid = start + 3600 * np.arange(hours)
    latest = readings.dropna(subset="temp_f").drop_duplicates(["station_id", "timestamp"], keep="last")
    hourly = {}
    for station, own in latest.sort_values("timestamp").groupby("station_id"):
        seconds, temp_f = epoch_seconds(own["timestamp"]), own["temp_f"].to_numpy(np.float64)
        padded = np.concatenate([[-np.inf], seconds, [np.inf]])
        following = np.searchsorted(seconds, grid)
        before, after = padded[following], padded[following + 1]
        # Beside a long gap, a reading within the hour stands for it.
        within = np.where(after < grid + 3600, np.append(temp_f, np.nan)[following], np.nan)
        bridged = after - before <= MAX_INTERPOLATED_HOURS * 3600
        hourly[str(station)] = np.where(bridged, np.interp(grid, seconds, temp_f), within)
    return hourly
