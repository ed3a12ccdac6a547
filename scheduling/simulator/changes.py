"""Changes to a simulated home: new solar, a new car, an absence, idle equipment, an outage, a dead meter."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

Kind = Literal["solar", "car", "empty", "hvac off", "outage", "dead meter"]

_CHARGERS_KW = (3.3, 6.6, 7.2, 11.0)


@dataclass(frozen=True)
class Change:
    """A change lasting from hour `start` until `stop`, or to the end. Negative hours count from the end."""

    kind: Kind
    start: int
    stop: int | None = None

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind):
            raise ValueError(f"kind is {self.kind!r}; it must be one of {', '.join(get_args(Kind))}")


@dataclass(frozen=True)
class Circuits:
    """One home's electricity, each (T,)."""

    appliances_kwh: NDArray[np.float64]
    hvac_kwh: NDArray[np.float64]
    solar_kwh: NDArray[np.float64]
    meter_error_kwh: NDArray[np.float64] | float = 0.0

    @property
    def metered_kwh(self) -> NDArray[np.float64]:
        return self.appliances_kwh + self.hvac_kwh - self.solar_kwh + self.meter_error_kwh


def changed(
    home: Circuits,
    change: Change,
    sun: NDArray[np.float64],
    clock_hour: NDArray[np.int64],
    rng: np.random.Generator,
) -> Circuits:
    """Return the home with the change applied, given (T,) sunshine in kW/m². No snapback follows it."""
    during = np.zeros(sun.size, np.bool_)
    during[change.start : change.stop] = True
    match change.kind:
        case "solar":
            return replace(home, solar_kwh=home.solar_kwh + during * _panels_kwh(sun, clock_hour, rng))
        case "car":
            return replace(home, appliances_kwh=home.appliances_kwh + during * _car_kwh(clock_hour, rng))
        case "empty":
            standby_kwh = rng.uniform(0.12, 0.4) * rng.uniform(0.7, 1.3, sun.size)
            appliances_kwh = np.where(during, standby_kwh, home.appliances_kwh)
            return replace(home, appliances_kwh=appliances_kwh, hvac_kwh=~during * home.hvac_kwh)
        case "hvac off":
            return replace(home, hvac_kwh=~during * home.hvac_kwh)
        case "outage":
            return Circuits(~during * home.appliances_kwh, ~during * home.hvac_kwh, ~during * home.solar_kwh)
        case "dead meter":
            noise_kwh = np.abs(rng.normal(0, rng.uniform(0.003, 0.03), sun.size))
            return replace(
                home, meter_error_kwh=home.meter_error_kwh + during * (noise_kwh - home.metered_kwh)
            )


def _panels_kwh(
    sun: NDArray[np.float64], clock_hour: NDArray[np.int64], rng: np.random.Generator
) -> NDArray[np.float64]:
    """Return (T,) generation of panels with their own orientation, local clouds and inverter clipping."""
    peak_kw = rng.uniform(2.5, 7.0)
    facing = 1 + rng.uniform(-0.3, 0.3) * np.clip((clock_hour - 12.5) / 5, -1, 1)
    return np.asarray(peak_kw * np.minimum(sun * facing * rng.lognormal(0, 0.1, sun.size), 0.9))


def _car_kwh(clock_hour: NDArray[np.int64], rng: np.random.Generator) -> NDArray[np.float64]:
    """Return (T,) charging: about 15 kWh on some days, starting within 1.5 hours after a usual time."""
    charger_kw, usual_hour = rng.choice(_CHARGERS_KW), rng.choice([17, 18, 19, 22, 23])
    share_of_days = rng.uniform(0.35, 1.0)
    kwh = np.zeros(clock_hour.size)
    for hour in np.flatnonzero(clock_hour == usual_hour):
        if rng.random() < share_of_days:
            start = hour + rng.uniform(0, 1.5)
            stop = start + rng.gamma(8, 15 / 8) / charger_kw
            hours = np.arange(hour, min(int(stop) + 1, kwh.size))
            kwh[hours] += charger_kw * np.maximum(np.minimum(hours + 1, stop) - np.maximum(hours, start), 0)
    return kwh
