"""The weather and calendar at one station, and everything derived from them that its homes share."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from scheduling.thermal.sky import guessed_sun
from scheduling.thermal.wind import Exposure, believed_wind, draught, exposed_f
from scheduling.threads import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
_Result = TypeVar("_Result")

RECENT_HOURS = 28 * 24
"""The number of hours before the cut-off whose readings a forecast looks at."""

REFERENCE_F = 65.0
FELT_HALF_LIFE_HOURS = 1.5
SOAKED_HALF_LIFE_HOURS = 18.0
_PLAUSIBLE_F = (-90.0, 140.0)
_PLAUSIBLE_W_M2 = (-50.0, 1500.0)
_CELL_WIDTH_F = 3.0
_WINTER_SUN = 0.45
"""The sunshine of the heating season, as a share of what `guessed_sun` gives."""

_ANGLES = 2 * np.pi * np.outer(np.arange(24), [1, 2, 3]) / 24
HARMONICS: Floats = np.hstack([np.cos(_ANGLES), np.sin(_ANGLES)])
"""(24, 6) cosines and sines of the first three harmonics of the clock hour."""


@dataclass(frozen=True)
class Cells:
    """Hours grouped by clock hour and temperature, so that EM evaluates transitions once per group."""

    of_hour: Ints
    """(T,) each hour's cell."""
    drivers: Floats
    """(cells, 7) the columns of `Conditions.drivers`, evaluated at the middle of each cell."""


@dataclass(frozen=True, eq=False)
class Conditions:
    """One station's weather and calendar for T consecutive hours, as (T,) arrays.

    Build it once and pass it to every home at the station, so that they share its caches.
    """

    temp_f: Floats
    """NaN where unknown."""
    clock_hour: Ints
    """Local, 0 to 23."""
    weekday: Ints
    """Local, Monday = 0."""
    ghi_w_m2: Floats | None = None
    """Sunshine on level ground, the mean over each hour; NaN where unknown."""
    wind_m_s: Floats | None = None
    """Wind speed in the open, about 10 m up; NaN where unknown."""
    exposure: Exposure | None = None
    """By default, as much as the weather allows. A forecast takes that of the model's fit."""
    _results: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        # Each array is copied to a fixed dtype, so that caches stay valid and the kernels compile once.
        object.__setattr__(self, "temp_f", np.array(self.temp_f, np.float64))
        object.__setattr__(self, "clock_hour", np.array(self.clock_hour, np.int64))
        object.__setattr__(self, "weekday", np.array(self.weekday, np.int64))
        if self.temp_f.ndim != 1 or not self.temp_f.shape == self.clock_hour.shape == self.weekday.shape:
            raise ValueError("temp_f, clock_hour and weekday must be one-dimensional and of one length")
        if np.any((self.clock_hour < 0) | (self.clock_hour > 23) | (self.weekday < 0) | (self.weekday > 6)):
            raise ValueError("clock_hour must be 0 to 23 and weekday 0 to 6")
        for name in ("ghi_w_m2", "wind_m_s"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, np.array(getattr(self, name), np.float64))
                if getattr(self, name).shape != self.temp_f.shape:
                    raise ValueError(f"{name} must be of the same length as temp_f")

    def __len__(self) -> int:
        return self.temp_f.size

    @cached_property
    def known(self) -> Bools:
        """(T,) true where the temperature is known. The fit ignores readings in other hours."""
        return (self.temp_f > _PLAUSIBLE_F[0]) & (self.temp_f < _PLAUSIBLE_F[1])

    @cached_property
    def sun(self) -> Floats:
        """(T,) sunshine in kW/m². It is NaN where unknown, and everywhere if the feed holds only zeros."""
        ghi_w_m2 = np.full(len(self), np.nan) if self.ghi_w_m2 is None else self.ghi_w_m2
        plausible = (ghi_w_m2 > _PLAUSIBLE_W_M2[0]) & (ghi_w_m2 < _PLAUSIBLE_W_M2[1])
        shines = (ghi_w_m2[plausible] > 0).any()
        return np.where(plausible & shines, np.maximum(ghi_w_m2, 0) / 1000, np.nan)

    @cached_property
    def bridged_f(self) -> Floats:
        """(T,) temperature with gaps filled by the mean daily cycle plus an interpolated anomaly."""
        if not self.known.any():
            return np.full(len(self), REFERENCE_F)
        hour, temp_f = self.clock_hour[self.known], self.temp_f[self.known]
        counts = np.bincount(hour, minlength=24)
        seen = np.flatnonzero(counts)
        cycle_f = np.interp(self.clock_hour, seen, np.bincount(hour, temp_f)[seen] / counts[seen], period=24)
        departure_f = np.interp(
            np.arange(len(self)), np.flatnonzero(self.known), temp_f - cycle_f[self.known]
        )
        return np.where(self.known, self.temp_f, cycle_f + departure_f)

    @cached_property
    def exposed_to(self) -> Exposure:
        if self.exposure is not None:
            return self.exposure
        if self.wind_m_s is None or np.isnan(believed_wind(self.wind_m_s)).all():
            return Exposure.NONE
        sunlit = 2 * np.isfinite(self.sun[self.known]).sum() > self.known.sum()
        return Exposure.WIND_AND_SUN if sunlit else Exposure.WIND

    @cached_property
    def draught(self) -> Floats:
        """(T,) the share by which the wind raises a building's loss of heat, against a usual breeze."""
        return draught(self.wind_m_s if self.exposed_to else None, self.clock_hour)

    @cached_property
    def winter_sun(self) -> Floats:
        """(T,) the kW/m² that `exposed_f` allows for. It is guessed where unknown."""
        if not self.exposed_to:
            return np.zeros(len(self))
        guess = guessed_sun(self.bridged_f, self.clock_hour)
        measured = ~np.isnan(self.sun) & (self.exposed_to == Exposure.WIND_AND_SUN)
        scale = (self.sun[measured].sum() + _WINTER_SUN * 24) / (guess[measured].sum() + 24)
        return np.where(measured, self.sun, scale * guess)

    @cached_property
    def exposed_f(self) -> Floats:
        """(T,) `bridged_f`, lowered by wind and raised by sunshine where it is cold and the wind is known."""
        return exposed_f(self.bridged_f, self.draught, self.winter_sun) if self.exposed_to else self.bridged_f

    @cached_property
    def felt_f(self) -> Floats:
        """(T,) outdoor temperature smoothed with a half-life of 1.5 hours, as the thermostat feels it."""
        return smooth(self.exposed_f, FELT_HALF_LIFE_HOURS, self.exposed_f[0])

    @cached_property
    def soaked_f(self) -> Floats:
        """(T,) outdoor temperature smoothed with a half-life of 18 hours, as thermal mass follows it."""
        return smooth(self.exposed_f, SOAKED_HALF_LIFE_HOURS, self.exposed_f[:24].mean())

    @cached_property
    def warmth(self) -> Floats:
        """(T,) `felt_f` in tens of °F above 65 °F. The chain's slopes are per unit of this."""
        return (self.felt_f - REFERENCE_F) / 10

    @cached_property
    def drivers(self) -> Floats:
        """(T, 7) the covariates of the state transitions: `warmth`, then the clock's six harmonics."""
        return np.column_stack([self.warmth, HARMONICS[self.clock_hour]])

    @cached_property
    def cells(self) -> Cells:
        band = np.rint((self.felt_f - REFERENCE_F) / _CELL_WIDTH_F).astype(np.int64)
        keys, of_hour = np.unique(24 * band + self.clock_hour, return_inverse=True)
        return Cells(of_hour, np.column_stack([keys // 24 * _CELL_WIDTH_F / 10, HARMONICS[keys % 24]]))

    def once(self, derive: Callable[..., _Result], *arguments: Hashable) -> _Result:
        """Return `derive(self, *arguments)`, computed once and cached for the station's other homes."""
        key = (derive, arguments)
        if key not in self._results:
            self._results[key] = derive(self, *arguments)
        return cast(_Result, self._results[key])

    def shifted(self, by_f: float) -> "Conditions":
        """Return these conditions with every temperature raised by `by_f` °F."""
        return self.once(_rescaled, 1.0, by_f)

    def under(self, exposure: Exposure) -> "Conditions":
        """Return these conditions as a model with that exposure sees them."""
        return self if exposure == self.exposed_to else self.once(_with_exposure, exposure)

    def held_at(self, temp_f: float) -> "Conditions":
        """Return these conditions at a constant temperature of `temp_f`, with sunshine and wind unknown."""
        return self.once(_rescaled, 0.0, temp_f)


def _rescaled(conditions: Conditions, times: float, plus_f: float) -> Conditions:
    moved = replace(conditions, temp_f=times * conditions.bridged_f + plus_f, exposure=conditions.exposed_to)
    return moved if times else replace(moved, ghi_w_m2=None, wind_m_s=None)


def _with_exposure(conditions: Conditions, exposure: Exposure) -> Conditions:
    return replace(conditions, exposure=exposure)


def running_mean(series: Floats, width: int) -> Floats:
    """Return the centred moving mean over `width` values, skipping NaN. It is zero where all are NaN."""
    known = ~np.isnan(series)
    middle = np.arange(series.size)
    start, stop = np.maximum(middle - width // 2, 0), np.minimum(middle + (width + 1) // 2, series.size)
    totals, counts = np.append(0, np.cumsum(np.where(known, series, 0))), np.append(0, np.cumsum(known))
    return np.asarray((totals[stop] - totals[start]) / np.maximum(counts[stop] - counts[start], 1))


@kernel
def smooth(values: Floats, half_life: float, start: float) -> Floats:
    """Return the (T,) exponentially weighted moving mean from `start`. `half_life` is in samples."""
    keep = 0.5 ** (1 / half_life)
    smoothed = np.empty(values.size)
    for t in range(values.size):
        smoothed[t] = start = keep * start + (1 - keep) * values[t]
    return smoothed
