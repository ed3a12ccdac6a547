"""A hot inland climate with cool winters, like that of California's Central Valley."""

from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

TIMEZONE = "America/Los_Angeles"
STATIONS = ("valley", "foothills")

_STATION_OFFSET_F = (0.0, -3.0)
_LATITUDE = np.radians(35.4)
_SOLAR_HOURS_BEHIND_UTC = 7.9
_LAST_DAY_ANOMALY_F = 4.0


@dataclass(frozen=True)
class SimulatedWeather:
    """Weather for T consecutive hours at each of `STATIONS`."""

    temp_f: NDArray[np.float64]
    """(stations, T)."""
    sun: NDArray[np.float64]
    """(T,) sunshine on level ground in kW/m²."""
    clock_hour: NDArray[np.int64]
    """(T,) local, 0 to 23."""
    weekday: NDArray[np.int64]
    """(T,) local, Monday = 0."""

    @property
    def ghi_w_m2(self) -> NDArray[np.float64]:
        """(T,) `sun` in the unit of weather files."""
        return 1000 * self.sun


def simulate_weather(hours_utc: NDArray[np.datetime64], *, seed: int) -> SimulatedWeather:
    """Simulate weather for consecutive UTC hour starts. The last day is made warm, to be worth planning."""
    epoch_hour = hours_utc.astype("datetime64[h]").astype(np.int64)
    if epoch_hour.size == 0 or np.any(np.diff(epoch_hour) != 1):
        raise ValueError("hours_utc must be one or more consecutive hours")
    rng = np.random.default_rng([seed, 0])
    count = epoch_hour.size
    solar_hour = (epoch_hour + 0.5 - _SOLAR_HOURS_BEHIND_UTC) % 24
    day_of_year = (epoch_hour / 24) % 365.2425

    summer = np.cos(2 * np.pi * (day_of_year - 203) / 365.2425)
    cloud = np.clip(0.15 - 0.2 * summer + (0.2 - 0.1 * summer) * _persistent_noise(rng, count, 0.5), 0, 0.85)
    anomaly_f = 4.5 * _persistent_noise(rng, count, 0.75)
    ending = np.clip(1 - (np.arange(count)[::-1] - 24) / 72, 0, 1)
    anomaly_f += ending * (_LAST_DAY_ANOMALY_F - anomaly_f)
    # The second harmonic puts the low at dawn and the high in mid-afternoon.
    phase = 2 * np.pi * (solar_hour - 15.5) / 24
    daily_f = (12 + 2 * summer) * (1 - 0.5 * cloud) * (np.cos(phase) + 0.15 * np.cos(2 * phase + 0.9))
    regional_f = 66 + 18 * summer + anomaly_f + daily_f
    temp_f = np.array(
        [
            regional_f + offset_f + _persistent_noise(rng, count, 0.5) + rng.normal(0, 0.5, count)
            for offset_f in _STATION_OFFSET_F
        ]
    )

    zone = ZoneInfo(TIMEZONE)
    local = [datetime.fromtimestamp(3600 * hour, UTC).astimezone(zone) for hour in epoch_hour.tolist()]
    return SimulatedWeather(
        temp_f=temp_f.round(1),
        sun=_clear_sky(day_of_year, solar_hour) * (1 - cloud),
        clock_hour=np.array([time.hour for time in local]),
        weekday=np.array([time.weekday() for time in local]),
    )


def _persistent_noise(rng: np.random.Generator, hours: int, persistence: float) -> NDArray[np.float64]:
    """Return (hours,) noise of about unit variance, with a day-to-day autocorrelation of `persistence`."""
    days = rng.normal(size=hours // 24 + 2)
    for day in range(1, days.size):
        days[day] = persistence * days[day - 1] + np.sqrt(1 - persistence**2) * days[day]
    return np.interp(np.arange(hours) / 24, np.arange(days.size), days)


def _clear_sky(day_of_year: NDArray[np.float64], solar_hour: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the sine of the sun's elevation, or zero at night."""
    # pvlib has the sun's position, but takes half a second to import. Any library's more exact formula would
    # also change the fleet that a seed gives.
    declination = np.radians(23.44) * np.cos(2 * np.pi * (day_of_year - 172) / 365.2425)
    hour_angle = 2 * np.pi * (solar_hour - 12) / 24
    height = np.sin(_LATITUDE) * np.sin(declination)
    height += np.cos(_LATITUDE) * np.cos(declination) * np.cos(hour_angle)
    return np.asarray(np.maximum(height, 0))
