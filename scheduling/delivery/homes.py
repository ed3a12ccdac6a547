"""A fleet's day as the response model sees it: each home's size, and how hard its equipment will work."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scheduling.delivery.dynamics import SETBACK_SIGN
from scheduling.problem import Floats, Integers, chances, finite, non_negative, one_per
from scheduling.threads import kernel

AFTER_MIDNIGHT = 12
"""Snapback is followed this many hours into the next day, which is taken to begin as this one did."""

# One home's fitted response is noisy, so its log size is shrunk towards the fleet's and keeps this weight.
_OWN_SHARE = 0.7


class Equipment(NamedTuple):
    """The equipment of N homes in one mode, cooling or heating.

    size: (N,) in kW/°F, or 0 for a home without equipment in this mode.
    leak: (N,) the steady response divided by size.
    load_f: (N, tau) the equipment's forecast load divided by size, in °F.
    temp_f: (N, tau) the outdoor temperature.
    usual_f: (N,) the mean outdoor temperature, weighted by the equipment's load.
    impatience: (N,) the factor on the fleet's rate of overrides.
    """

    sign: int
    size: Floats
    leak: Floats
    load_f: NDArray[np.float32]
    temp_f: NDArray[np.float32]
    usual_f: Floats
    impatience: Floats

    def take(self, rows: Integers) -> "Equipment":
        return Equipment._make([self.sign, *(part[rows] for part in self[1:])])

    def warmer(self, by_f: Floats) -> "Equipment":
        """Return the equipment on a day that is (N, tau) degrees warmer. What is idle stays so."""
        load_f = np.maximum(self.load_f + self.sign * self.leak[:, None] * by_f, 0) * (self.load_f > 0)
        return self._replace(load_f=load_f.astype(np.float32), temp_f=(self.temp_f + by_f).astype(np.float32))


@dataclass(frozen=True, eq=False)
class Homes:
    """The N homes of a fleet on one day. Build it with `from_forecast`.

    modes: the cooling and the heating equipment.
    direction: (N, tau) +1 where a home cools and -1 where it heats; 0 all day if it does neither.
    compliance: (N,) the chance that a home does as it is asked.
    station: (N,) a number for each home's weather station, or None if they all share one.
    """

    modes: tuple[Equipment, ...]
    direction: NDArray[np.int8]
    compliance: Floats
    station: Integers | None = None

    @classmethod
    def from_forecast(
        cls, response: ArrayLike, thermal: ArrayLike, temp_f: ArrayLike, *, compliance: ArrayLike = 1.0
    ) -> "Homes":
        """Build homes from (N, tau) means of `response` (kWh/°F, negative for heating) and `thermal` (kWh).

        `response` is the steady response. `temp_f` is the outdoor temperature, as (N, tau), (tau,) or one
        number. `compliance` is one number or (N,).
        """
        response, thermal = finite("response", response), non_negative("thermal", thermal)
        if response.ndim != 2 or not response.size or response.shape[1] > 25:
            raise ValueError(f"response has shape {response.shape}; give (homes, hours), for one day at most")
        if thermal.shape != response.shape:
            raise ValueError(f"thermal has shape {thermal.shape}; give that of response, {response.shape}")
        temp_f = finite("temp_f", temp_f)
        if temp_f.shape not in ((), response.shape[1:], response.shape):
            raise ValueError(f"temp_f has shape {temp_f.shape}; give (hours,) or {response.shape}")
        outdoors = np.ascontiguousarray(np.broadcast_to(temp_f, response.shape), np.float32)
        direction = _nearest_signs(np.ascontiguousarray(np.sign(response), np.int8))
        modes = tuple(_equipment(sign, direction, response, thermal, outdoors) for sign in SETBACK_SIGN)
        return cls(modes, direction, chances("compliance", compliance, len(response)))

    def __len__(self) -> int:
        return len(self.direction)

    @property
    def hours(self) -> int:
        return int(self.direction.shape[1])

    @property
    def horizon(self) -> int:
        """The number of hours simulated: those of the day, plus `AFTER_MIDNIGHT`."""
        return self.hours + AFTER_MIDNIGHT

    def take(self, rows: Integers) -> "Homes":
        modes = tuple(mode.take(rows) for mode in self.modes)
        station = None if self.station is None else self.station[rows]
        return Homes(modes, self.direction[rows], self.compliance[rows], station)

    def with_habits(self, reach: ArrayLike, impatience: ArrayLike) -> "Homes":
        """Return the homes with these factors on their compliance and on the fleet's rate of overrides.

        Each is one number or (N,).
        """
        reach, own = (
            np.array(one_per("home", len(self), name, values))
            for name, values in (("reach", reach), ("impatience", impatience))
        )
        modes = tuple(mode._replace(impatience=own) for mode in self.modes)
        return replace(self, modes=modes, compliance=np.minimum(self.compliance * reach, 1))


def _equipment(
    sign: int, direction: NDArray[np.int8], response: Floats, thermal: Floats, temp_f: NDArray[np.float32]
) -> Equipment:
    load = thermal.astype(np.float32)
    load *= direction == sign
    daily = load.sum(axis=1, dtype=np.float64)

    def while_running(values: NDArray[np.floating]) -> Floats:
        mean: Floats = np.einsum("it,it->i", load, values, dtype=np.float64) / np.where(daily > 0, daily, 1)
        return mean

    steady, usual_f = sign * while_running(response), while_running(temp_f)
    typical = (steady * daily).sum() / (daily.sum() or 1)
    size = np.abs(steady) ** _OWN_SHARE * abs(typical) ** (1 - _OWN_SHARE)
    per_size = np.divide(1, size, out=np.zeros(len(size)), where=size > 1e-9)
    load *= per_size[:, None]
    return Equipment(
        sign, size * (per_size > 0), steady * per_size, load, temp_f, usual_f, np.ones(len(size))
    )


@kernel
def _nearest_signs(signs: NDArray[np.int8]) -> NDArray[np.int8]:
    """Return the (N, tau) signs with each 0 replaced by the sign of the nearest hour that has one."""
    filled, hours = signs.copy(), signs.shape[1]
    for i in range(len(signs)):
        for t in range(hours):
            for distance in range(1, hours):
                if filled[i, t] == 0:
                    filled[i, t] = signs[i, max(t - distance, 0)] or signs[i, min(t + distance, hours - 1)]
    return filled
