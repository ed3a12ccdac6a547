"""What the clock and the temperatures alone say of the sun."""

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]
_USUAL_RISE_F = 12.0


def mean_f(temp_f: _Floats, clock_hour: _Ints, first: int, last: int) -> _Floats:
    """Return (T,) each local day's mean °F over clock hours `first` to `last` inclusive; NaN if absent."""
    day = np.cumsum(np.diff(clock_hour, prepend=clock_hour[0]) < 0)
    inside = (clock_hour >= first) & (clock_hour <= last)
    counts = np.bincount(day, inside)
    return (np.bincount(day, inside * temp_f) / np.where(counts > 0, counts, np.nan))[day]


def rise(temp_f: _Floats, clock_hour: _Ints) -> _Floats:
    """Return (T,) each day's warming from dawn to afternoon less 12 °F, in tens of °F."""
    afternoon_f, dawn_f = mean_f(temp_f, clock_hour, 12, 17), mean_f(temp_f, clock_hour, 4, 7)
    return np.nan_to_num(afternoon_f - dawn_f - _USUAL_RISE_F) / 10


def arc(clock_hour: _Ints) -> _Floats:
    """Return (T,) the sun's approximate height, from 0 to 1."""
    return np.asarray(np.cos(np.minimum(np.abs(clock_hour - 12.5) / 13, 0.5) * np.pi).round(12))


def guessed_sun(temp_f: _Floats, clock_hour: _Ints) -> _Floats:
    """Return (T,) sunshine in kW/m², estimated from the clock and the day's warming."""
    return arc(clock_hour) * np.clip(0.7 + 0.5 * rise(temp_f, clock_hour), 0.1, 1)
