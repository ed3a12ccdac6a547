"""How much the wind adds to a building's loss of heat, and how much the sun then gives back."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

FASTEST_M_S = 45.0
"""No hour's mean wind is faster outside a hurricane, so a reading above this is a gap."""
WINDIEST_MEAN_M_S = 10.0
"""Hardly any town is windier on average, so a series with a higher mean is in another unit."""
FEWEST_HOURS = 10 * 24
"""With fewer known hours, a windy day cannot be told from a windy station."""

_USUAL_M_S = 3.0
_STACK_M_S = 4.0
"""The wind that drives as much air through a house's leaks as the buoyancy of its warm air does."""
_SHARE_PER_M_S = 0.025
_STRONGEST_FOLLOWED_M_S = 15.0
_INDOOR_F = 70.0
_SUN_F = 50.0
"""How much warmer 1 kW/m² of weak sunshine makes a heated building's surroundings, in a usual breeze."""
_FULL_SUN = 0.6
"""The gain levels off towards this many kW/m², because a high sun adds little on walls and windows."""
_STRIPPING = 4.0
"""The wind strips the sun's heat this many times as fast as it raises the loss of the building's own."""


class Exposure(IntEnum):
    """Which weather, beside the temperature, sets a building's need for heat."""

    NONE = 0
    WIND = 1
    """Wind, and sunshine as it is guessed from temperatures."""
    WIND_AND_SUN = 2


def believed_wind(wind_m_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the (T,) speeds with NaN for absurd ones, and throughout if the series is unusable."""
    sound = (wind_m_s >= 0) & (wind_m_s <= FASTEST_M_S)
    usable = sound.sum() >= FEWEST_HOURS and 0 < wind_m_s[sound].mean() <= WINDIEST_MEAN_M_S
    return np.where(sound & usable, wind_m_s, np.nan)


def draught(wind_m_s: NDArray[np.float64] | None, clock_hour: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return the (T,) share by which the wind raises the exchange of heat, against a breeze of 3 m/s.

    Wind and buoyancy add in quadrature. An hour without a speed gets the mean of its clock hour, and the
    share is zero throughout if no hour has one.
    """
    if wind_m_s is None or not (known := ~np.isnan(speed := believed_wind(wind_m_s))).any():
        return np.zeros(clock_hour.size)
    driving_m_s = np.hypot(np.minimum(speed, _STRONGEST_FOLLOWED_M_S), _STACK_M_S)
    share = _SHARE_PER_M_S * (driving_m_s - np.hypot(_USUAL_M_S, _STACK_M_S))
    counts, totals = (np.bincount(clock_hour[known], weights) for weights in (None, share[known]))
    seen = np.flatnonzero(counts)
    return np.where(known, share, np.interp(clock_hour, seen, totals[seen] / counts[seen], period=24))


def exposed_f(
    temp_f: NDArray[np.float64], share: NDArray[np.float64], sun: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the (T,) temperature that would call for as much heat in the dark and in a usual breeze.

    `share` is the `draught`, and `sun` is in kW/m². Hours that are warmer than indoors stay as they are.
    """
    gain_f = _SUN_F * _FULL_SUN * np.tanh(sun / _FULL_SUN) / (1 + _STRIPPING * share)
    lacking_f = np.maximum((1 + share) * (_INDOOR_F - temp_f) - gain_f, 0)
    return np.where(temp_f < _INDOOR_F, _INDOOR_F - lacking_f, temp_f)
