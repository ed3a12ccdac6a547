"""Warnings that a station's weather does not belong with its homes' readings."""

from dataclasses import dataclass

import numpy as np

from scheduling.thermal.conditions import Conditions, Floats, running_mean
from scheduling.thermal.readings import as_readings, fences

_SEASON_DAYS = 61
_MIN_DAYS = 14
_MIN_HOMES = 5
"""Fewer homes than this are too erratic to say that the weather is at fault."""
_LEAST_EXPLAINED = 0.1
_WARMEST_CLOCK_HOURS = (12.5, 18.6)
_LEAST_DAILY_SWING_F = 1.5
_LAGS = np.arange(-9, 10)
_USUAL_LAG_HOURS = 2
_HOT_DAY_F, _STRONG_CYCLE, _COOLING_LAG_HOURS = 72, 0.7, (-2.5, 4.5)
_MIN_DAYS_FOR_LAG, _AMPLE_DAYS_FOR_LAG = 27, 56
"""A short summer can hold too few sudden changes of weather to time the load against, so it needs more."""


@dataclass(frozen=True, eq=False)
class LoadSummary:
    """The summary of one station's homes that `weather_warnings` needs. Add shards with `+`.

    Each home contributes its departure from its own seasonal mean, divided by its own standard deviation, so
    that neither a large home nor one that joins late moves the total.
    """

    departure: Floats
    """(T,) summed over homes."""
    reporting: Floats
    """(T,) the number of homes with a reading."""

    @classmethod
    def of(cls, kwh: Floats) -> "LoadSummary":
        """Summarise (n, T) readings in kWh, with NaN in gaps."""
        total, reporting = np.zeros(kwh.shape[1]), np.zeros(kwh.shape[1])
        for row in kwh:
            readings = as_readings(row)
            read = ~np.isnan(readings)
            if read.sum() < 24 * _MIN_DAYS:
                continue
            readings = readings.clip(*fences(readings[read]))
            departure = readings - running_mean(readings, 24 * _SEASON_DAYS)
            spread = running_mean(departure, 24)[read].std()
            if spread > 1e-6:
                total[read] += departure[read] / spread
                reporting += read
        return cls(total, reporting)

    def __add__(self, other: "LoadSummary") -> "LoadSummary":
        return LoadSummary(self.departure + other.departure, self.reporting + other.reporting)


def weather_warnings(summary: LoadSummary, conditions: Conditions) -> list[str]:
    """Return warnings about one station's weather, given a load summary of the same hours."""
    usable = (summary.reporting > 0) & conditions.known
    if usable.sum() < 24 * _MIN_DAYS:
        return []
    load = np.where(usable, summary.departure / np.maximum(summary.reporting, 1), np.nan)
    found = [_warmest_at_a_strange_hour(conditions)]
    if summary.reporting[usable].mean() >= _MIN_HOMES:
        clock = found[0] or _load_out_of_step(load, conditions) or _cooling_out_of_step(load, conditions)
        found = [clock, _load_unexplained(load, conditions)]
    return [warning for warning in found if warning]


def _warmest_at_a_strange_hour(conditions: Conditions) -> str | None:
    temp_f = np.where(conditions.known, conditions.temp_f, np.nan)
    swing_f = (temp_f - running_mean(temp_f, 24))[conditions.known]
    cycle = 2 * (swing_f * np.exp(2j * np.pi * conditions.clock_hour[conditions.known] / 24)).mean()
    warmest = np.angle(cycle) * 24 / (2 * np.pi) % 24
    if abs(cycle) < _LEAST_DAILY_SWING_F or _WARMEST_CLOCK_HOURS[0] < warmest < _WARMEST_CLOCK_HOURS[1]:
        return None
    return (
        f"The weather's clock looks offset: days are warmest around {round(warmest) % 24:02d}:00 local time, "
        "not in mid-afternoon. Check the time zone of the weather's timestamps, and the timezone setting."
    )


def _load_out_of_step(load: Floats, conditions: Conditions) -> str | None:
    """Return a warning if the load follows sudden changes of weather at an offset of over two hours."""
    if np.isfinite(load).sum() < 24 * _MIN_DAYS_FOR_LAG:
        return None
    surprise = _unusual_for_the_hour(load)
    degrees = np.array([_unusual_for_the_hour(side) for side in _degrees(conditions.bridged_f)])
    explained = np.array([_explained(surprise, np.roll(degrees, lag, axis=1)) for lag in _LAGS])
    lag = int(_LAGS[explained.argmax()])
    least, times = (0.03, 1.15) if np.isfinite(load).sum() >= 24 * _AMPLE_DAYS_FOR_LAG else (0.08, 1.5)
    if explained.max() < max(least, times * explained[np.abs(_LAGS) <= _USUAL_LAG_HOURS].max()):
        return None
    return _offset_clocks(lag)


def _cooling_out_of_step(load: Floats, conditions: Conditions) -> str | None:
    """Return a warning if the load of hot days has a strong daily cycle, far from the temperature's."""
    temp_f = np.where(conditions.known, conditions.temp_f, np.nan)
    hot = (running_mean(temp_f, 24) > _HOT_DAY_F) & ~np.isnan(load)
    if hot.sum() < 24 * _MIN_DAYS:
        return None
    turn = np.exp(2j * np.pi * conditions.clock_hour / 24)
    used, warmth = (((own - running_mean(own, 24)) * turn)[hot].mean() for own in (load, temp_f))
    lag = np.angle(used * np.conj(warmth)) * 12 / np.pi
    usual = _COOLING_LAG_HOURS[0] < lag < _COOLING_LAG_HOURS[1]
    return (
        None
        if usual or abs(used) < _STRONG_CYCLE or abs(warmth) < _LEAST_DAILY_SWING_F
        else _offset_clocks(round(lag))
    )


def _offset_clocks(lag: int) -> str:
    return (
        f"The meters' and the weather's clocks look offset: load moves about {abs(lag)} hours "
        f"{'after' if lag > 0 else 'before'} the temperature does. Check both files' time zones."
    )


def _load_unexplained(load: Floats, conditions: Conditions) -> str | None:
    read = ~np.isnan(load)
    degrees = np.where(read, _degrees(running_mean(conditions.felt_f, 24)), np.nan)
    degrees -= [running_mean(side, 24 * _SEASON_DAYS) for side in degrees]
    explained = _explained(np.where(read, running_mean(load, 24), np.nan), degrees)
    if explained >= _LEAST_EXPLAINED:
        return None
    return (
        f"The weather does not explain the load: temperature accounts for {explained:.0%} of its day-to-day "
        "changes, so responses are unreliable. Check that the station and the dates are those of these homes."
    )


def _degrees(temp_f: Floats) -> Floats:
    """Return (2, T) cooling degrees above 65 °F and heating degrees below 60 °F."""
    return np.maximum([temp_f - 65, 60 - temp_f], 0)


def _explained(load: Floats, degrees: Floats) -> float:
    """Return the share of the load's variance that (2, T) degrees explain, with negative slopes zeroed."""
    known = ~np.isnan(load)
    load, degrees = load[known] - load[known].mean(), degrees[:, known]
    degrees = degrees - degrees.mean(axis=1, keepdims=True)
    slopes = np.maximum(np.linalg.lstsq(degrees.T, load)[0], 0)
    return float(max(1 - ((load - slopes @ degrees) ** 2).sum() / ((load**2).sum() + 1e-12), 0))


def _unusual_for_the_hour(series: Floats) -> Floats:
    """Return the series less each hour's mean over the 15 days around, then less a 24-hour moving mean."""
    unusual = series.copy()
    for hour in range(24):
        unusual[hour::24] -= running_mean(series[hour::24], 15)
    return unusual - running_mean(unusual, 24)
