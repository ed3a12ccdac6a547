"""Fleets with known HVAC circuits, and their days forecast as `setback backtest` forecasts them."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from scheduling.simulator import TIMEZONE, SimulatedHomes, SimulatedWeather, simulate_weather
from scheduling.thermal import (
    RECENT_HOURS,
    CannotFitError,
    Conditions,
    FleetEvidence,
    Forecast,
    ThermalModel,
    fit_premise,
    fleet_variance,
    forecast_homes,
)
from scheduling.thermal.checks.baselines import ten_day_mean, towt_regression
from scheduling.thermal.conditions import Bools, Floats, Ints

STEP_F = 5.0
LAG_HOURS = 24
YEAR_HOURS = 365 * 24
SIMULATED_DAY = "2025-08-27"
REFEREE_ZONES = {"austin": "America/Chicago", "virginia": "America/New_York"}


@dataclass(frozen=True)
class Fleet:
    """n homes over the T hours of `times`, which are local."""

    times: pd.DatetimeIndex
    kwh: Floats
    hvac_kwh: Floats
    temp_f: Floats
    """(stations, T)."""
    station: Ints
    ghi_w_m2: Floats | None = None
    wind_m_s: Floats | None = None
    """(stations, T) each."""

    def midnight(self, day: pd.Timestamp) -> int:
        return int(self.times.searchsorted(day.tz_localize(self.times.tz)))

    def conditions(self, station: int, start: int, stop: int) -> Conditions:
        times = self.times[start:stop]
        known = self.temp_f[station, start:stop], times.hour.to_numpy(), times.day_of_week.to_numpy()
        optional = (
            own if own is None else own[station, start:stop] for own in (self.ghi_w_m2, self.wind_m_s)
        )
        return Conditions(*known, *optional)

    def forecasts(
        self, models: dict[int, ThermalModel], start: int, stop: int
    ) -> Iterator[tuple[int, Ints, Forecast]]:
        """Each station with the rows of its modelled homes, and their day-ahead forecast for those hours."""
        recent = slice(start - LAG_HOURS - RECENT_HOURS, start - LAG_HOURS)
        for station in range(len(self.temp_f)):
            rows = np.array([row for row in models if self.station[row] == station], int)
            own, ahead = [models[row] for row in rows], self.conditions(station, recent.start, stop)
            yield (
                station,
                rows,
                forecast_homes(own, self.kwh[rows, recent], ahead, hours=stop - start, step_f=STEP_F),
            )


@dataclass(frozen=True)
class Replay:
    """Forecasts for the fleet's `hours`, each (n, H) and NaN for a home not forecast."""

    hours: slice
    load: Floats
    variance: Floats
    thermal: Floats
    response: Floats
    response_variance: Floats
    ten_days: Floats
    regression: Floats
    fleet_variance: Floats
    """(H,)."""


def read_fleet(folder: Path, homes: int | None = None) -> Fleet:
    """From meter.parquet, weather.parquet, premises.csv and, if it is there, hvac.parquet; or a referee's."""
    premises = pd.read_csv(folder / "premises.csv", dtype=str)[:homes]
    meter, circuits = "meter.parquet", ("hvac.parquet", "hvac_kwh")
    if (folder / "fleet.json").exists():
        meter, circuits = "meter/usual.parquet", ("truth/hvac.parquet", "kwh")
        premises["timezone"] = REFEREE_ZONES[json.loads((folder / "fleet.json").read_text())["region"]]

    def hourly(name: str, column: str) -> pd.DataFrame:
        rows = pd.read_parquet(folder / name, filters=[("premise_id", "in", list(premises.premise_id))])
        wide = rows.pivot(index="timestamp", columns="premise_id", values=column).astype(float)
        per_hour = round(pd.Timedelta(hours=1) / wide.index.to_series().diff().min())
        return wide.resample("1h").sum(min_count=per_hour)[premises.premise_id]

    kwh = hourly(meter, "kwh")
    hvac = hourly(*circuits) if (folder / circuits[0]).exists() else kwh * np.nan
    weather = pd.read_parquet(folder / "weather.parquet").pivot(index="timestamp", columns="station_id")
    weather = weather.reindex(kwh.index)
    temp_f = weather["temp_f"]
    return Fleet(
        times=pd.DatetimeIndex(kwh.index).tz_convert(premises.timezone.iloc[0]),
        kwh=kwh.to_numpy().T,
        hvac_kwh=hvac.reindex(kwh.index).to_numpy().T,
        temp_f=temp_f.to_numpy().T,
        station=temp_f.columns.get_indexer(premises.station_id),
        ghi_w_m2=weather["ghi_w_m2"].to_numpy(float).T if "ghi_w_m2" in weather else None,
        wind_m_s=weather["wind_m_s"].to_numpy(float).T if "wind_m_s" in weather else None,
    )


def simulated_hours(days: int, seed: int) -> tuple[pd.DatetimeIndex, SimulatedWeather]:
    """The `days` that end with `SIMULATED_DAY`, and their weather."""
    end = pd.Timestamp(SIMULATED_DAY) + pd.Timedelta(days=1)
    times = pd.date_range(end - pd.Timedelta(days=days), end, freq="h", tz=TIMEZONE, inclusive="left")
    return times, simulate_weather(times.tz_convert(None).to_numpy(), seed=seed)


def simulated_fleet(times: pd.DatetimeIndex, weather: SimulatedWeather, homes: SimulatedHomes) -> Fleet:
    return Fleet(times, homes.kwh, homes.hvac_kwh, weather.temp_f, homes.station)


def fit_fleet(fleet: Fleet, cutoff: int) -> dict[int, ThermalModel]:
    """The models, by row, of the homes that can be fitted on the year before hour `cutoff`."""
    start, models = max(cutoff - YEAR_HOURS, 0), {}
    for station in range(len(fleet.temp_f)):
        conditions = fleet.conditions(station, start, cutoff)
        for row in np.flatnonzero(fleet.station == station).tolist():
            try:
                models[row] = fit_premise(fleet.kwh[row, start:cutoff], conditions)
            except CannotFitError:
                continue
    return models


def replay(fleet: Fleet, first: str, last: str, *, baselines: bool = True) -> Replay:
    """Forecast each local day from `first` to `last`, refitting on Mondays."""
    days = pd.date_range(first, last)
    one_day = pd.Timedelta(days=1)
    hours = slice(fleet.midnight(days[0]), fleet.midnight(days[-1] + one_day))
    shape = (len(fleet.kwh), hours.stop - hours.start)
    result = Replay(hours, *np.full((7, *shape), np.nan), np.empty(shape[1]))
    fitted_at, models = -1, {}
    for day in days:
        start, stop = fleet.midnight(day), fleet.midnight(day + one_day)
        cutoff, at = start - LAG_HOURS, slice(start - hours.start, stop - hours.start)
        monday = fleet.midnight(day - one_day * (1 + (day - one_day).weekday()))
        if monday != fitted_at:
            fitted_at, models = monday, fit_fleet(fleet, monday)
        evidence = FleetEvidence()
        for station, rows, forecast in fleet.forecasts(models, start, stop):
            evidence += forecast.evidence
            kept = np.array([reason is None for reason in forecast.reasons], bool)
            rows = rows[kept]
            result.load[rows, at], result.variance[rows, at] = np.moveaxis(forecast.load[kept], 2, 0)
            result.thermal[rows, at] = forecast.thermal[kept, :, 0]
            result.response[rows, at] = forecast.response[kept, :, 0]
            result.response_variance[rows, at] = forecast.response[kept, :, 1]
            if baselines:
                since = max(monday - YEAR_HOURS, 0)
                history = fleet.kwh[rows, since:cutoff], fleet.conditions(station, since, stop)
                result.ten_days[rows, at] = ten_day_mean(*history, hours=stop - start)
                result.regression[rows, at] = towt_regression(*history, hours=stop - start)
        totals = np.nansum(result.load[:, at], axis=0), np.nansum(result.variance[:, at], axis=0)
        result.fleet_variance[at] = fleet_variance(*totals, evidence)
    return result


def in_season(daily_f: Floats, *, cooling: bool) -> Bools:
    return daily_f > 70 if cooling else daily_f < 55


def circuit_slopes(fleet: Fleet, *, cooling: bool, hours: slice = slice(None)) -> Floats:
    """(n,) kWh/°F: each HVAC circuit's daily mean regressed on temperature, over the days in season."""

    def daily(hourly: Floats) -> Floats:
        chosen = hourly[hours]
        return np.asarray(chosen[: chosen.size // 24 * 24].reshape(-1, 24).mean(axis=1))

    slopes = np.full(len(fleet.kwh), np.nan)
    for row, station in enumerate(fleet.station):
        hvac, temp_f = daily(fleet.hvac_kwh[row]), daily(fleet.temp_f[station])
        days = np.isfinite(hvac) & in_season(temp_f, cooling=cooling)
        if days.sum() >= 10:
            slopes[row] = np.polyfit(temp_f[days], hvac[days], 1)[0]
    return slopes
