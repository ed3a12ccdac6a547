"""A fleet of homes: buildings, their occupants' habits, rooftop solar and meters that drop readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scheduling.simulator.building import draw_building, run_thermostat
from scheduling.simulator.changes import Change, Circuits, changed
from scheduling.simulator.climate import STATIONS, SimulatedWeather

_SHARE_COOLED = 0.85
_SHARE_OF_THOSE_HEATED = 0.35  # The rest burn gas, which the meter does not see.
_SHARE_WITH_SOLAR = 0.12
_SHARE_OUT_AT_WORK = 0.45
_TRUTH_STEP_F = 5.0


@dataclass(frozen=True)
class SimulatedHomes:
    """The readings of n meters over T hours, and the ground truth behind them."""

    kwh: NDArray[np.float64]
    """(n, T) import less export, NaN in gaps."""
    hvac_kwh: NDArray[np.float64]
    """(n, T) the cooling and heating equipment alone."""
    response: NDArray[np.float64]
    """(n, T) kWh/°F saved by a lasting 5 °F setback; positive cooling, negative heating.

    The equipment cycles, so single hours are noisy: average over homes or hours.
    """
    station: NDArray[np.int64]
    """(n,) index into `STATIONS`."""
    has_hvac: NDArray[np.bool_]
    has_solar: NDArray[np.bool_]


def simulate_homes(
    first: int,
    count: int,
    weather: SimulatedWeather,
    seed: int,
    *,
    offset_f: NDArray[np.float64] | None = None,
    changes: Mapping[int, Sequence[Change]] | None = None,
) -> SimulatedHomes:
    """Simulate homes `first` to `first + count - 1`.

    A home's random draws depend only on the seed and its number, so a fleet can be simulated in batches.
    `offset_f`, (count, T) in °F, plays a plan: a positive offset raises the cooling setpoint and a negative
    one lowers the heating setpoint. `changes` maps a home's number to its changes, which leave other homes
    and hours as they were.
    """
    shape = (count, weather.sun.size)
    if offset_f is not None and offset_f.shape != shape:
        raise ValueError(f"offset_f has shape {offset_f.shape}; it must be (homes, hours) = {shape}")
    homes = SimulatedHomes(
        kwh=np.empty(shape),
        hvac_kwh=np.empty(shape),
        response=np.empty(shape),
        station=np.empty(count, np.int64),
        has_hvac=np.empty(count, np.bool_),
        has_solar=np.empty(count, np.bool_),
    )
    for row in range(count):
        rng = np.random.default_rng([seed, 1, first + row])
        homes.station[row] = rng.integers(len(STATIONS))
        homes.has_hvac[row] = cools = rng.random() < _SHARE_COOLED
        homes.has_solar[row] = rng.random() < _SHARE_WITH_SOLAR
        building = draw_building(rng, cools=cools, heats=cools and rng.random() < _SHARE_OF_THOSE_HEATED)
        appliances_kwh, heat_to_f, cool_to_f = _occupants(rng, weather)
        if offset_f is not None:
            heat_to_f += np.minimum(offset_f[row], 0)
            cool_to_f += np.maximum(offset_f[row], 0)

        outdoor_f = weather.temp_f[homes.station[row]] + rng.normal(0, 1)
        gains_kw = 0.8 * appliances_kwh + 0.15 + rng.uniform(1.0, 2.6) * weather.sun
        usual = run_thermostat(building, outdoor_f, gains_kw, heat_to_f, cool_to_f)
        set_back = run_thermostat(
            building, outdoor_f, gains_kw, heat_to_f - _TRUTH_STEP_F, cool_to_f + _TRUTH_STEP_F
        )
        solar_kwh = homes.has_solar[row] * rng.uniform(2.5, 6.0) * weather.sun

        home = Circuits(appliances_kwh, np.abs(usual), solar_kwh)
        for index, change in enumerate((changes or {}).get(first + row, ())):
            own_rng = np.random.default_rng([seed, 2, first + row, index])
            home = changed(home, change, weather.sun, weather.clock_hour, own_rng)
            homes.has_solar[row] |= change.kind == "solar"
            if change.kind in ("empty", "hvac off", "outage"):
                usual[change.start : change.stop] = set_back[change.start : change.stop] = 0
        homes.hvac_kwh[row] = home.hvac_kwh
        homes.response[row] = (usual - set_back) / _TRUTH_STEP_F
        homes.kwh[row] = home.metered_kwh.round(3)
        homes.kwh[row, _spans(rng, shape[1], per_year=6, mean_hours=10)] = np.nan
    return homes


def _occupants(
    rng: np.random.Generator, weather: SimulatedWeather
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Return the appliance kWh and the heating and cooling setpoints in °F, each (T,)."""
    hours = weather.sun.size
    clock = np.arange(24)
    wake, dinner = rng.normal(7, 0.8), rng.normal(19, 1.0)
    awake = (clock >= wake) & (clock < dinner + 4)
    at_work = (clock >= wake + 1.5) & (clock < dinner - 2) & (rng.random() < _SHARE_OUT_AT_WORK)
    at_home = 0.3 * awake + 0.4 * _bump(clock, wake + 0.5, 1.0) + 0.8 * _bump(clock, dinner, 2.0)
    out = at_work[weather.clock_hour] & (weather.weekday < 5)
    on_holiday = _spans(rng, hours, per_year=2, mean_hours=120)

    activity = rng.lognormal(0, 0.35) * at_home[weather.clock_hour] * np.where(out, 0.15, 1) * ~on_holiday
    busy_days = np.repeat(rng.lognormal(0, 0.2, hours // 24 + 1), 24)[:hours]
    big_appliance = (rng.random(hours) < 0.08 * activity) * rng.uniform(1, 3, hours)
    always_on = 0.25 * rng.lognormal(0, 0.4) * rng.uniform(0.85, 1.15, hours)
    appliances_kwh = always_on + activity * busy_days * rng.gamma(5, 0.2, hours) + big_appliance

    relaxed_f = rng.choice([0.0, 2.0, 4.0]) * out + 7.0 * on_holiday
    night_f = rng.choice([0.0, 3.0]) * ~awake[weather.clock_hour]
    cool_to_f = rng.normal(76, 2)
    heat_to_f = min(rng.normal(68, 1.5), cool_to_f - 4)
    return appliances_kwh, heat_to_f - np.maximum(relaxed_f, night_f), cool_to_f + relaxed_f


def _bump(clock: NDArray[np.int64], centre: float, width: float) -> NDArray[np.float64]:
    return np.asarray(np.exp(-0.5 * ((clock - centre) / width) ** 2))


def _spans(rng: np.random.Generator, hours: int, *, per_year: float, mean_hours: float) -> NDArray[np.bool_]:
    """Return an (hours,) mask that is true during randomly placed periods."""
    inside = np.zeros(hours, np.bool_)
    for start in rng.integers(hours, size=rng.poisson(per_year * hours / 8760)):
        inside[start : start + 1 + int(rng.gamma(2, mean_hours / 2))] = True
    return inside
