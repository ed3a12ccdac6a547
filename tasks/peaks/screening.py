"""The checks of a system's load that set its forecast beside its actual load.

A billed peak is won by a few percent, so a false spike far below what `screen_load` finds could end a
period's calls.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from scheduling.peaks.errors import Floats
from tasks.screening.series import Mask, quantile, runs

_SPIKE, _LONE_SPIKE, _PLATEAU = 0.06, 0.12, 0.22
_SPIKE_SPREADS, _PLATEAU_SPREADS = 6, 9
_SLIP_DAYS = 5
_CLEARLY = 0.8


def false_highs(load_kw: Floats) -> Mask:
    """Return the hours of the (2, T) forecast and actual load that stand too high to be true.

    Such an hour stands out both from its own column's last days and from the other column. It is one of
    up to three in a row, or else is far above the other column. A column that is alone must stand out more.
    """
    load = np.log(np.where(load_kw > 0, load_kw, np.nan))
    one, two, three = (_lagged(load, hours) for hours in (24, 48, 72))
    own = load - np.fmax(np.fmin(one, two), np.fmin(np.fmax(one, two), three))
    apart = load[1] - load[0]
    apart = np.outer([-1, 1], apart - quantile(apart, 0.5))
    rise, rise_apart = _rise(own), _rise(apart)
    spike = (rise > _limit(rise, _SPIKE, _SPIKE_SPREADS)) & (
        (rise_apart > _limit(rise_apart, _SPIKE, _SPIKE_SPREADS))
        | (np.isnan(apart) & (rise > _limit(rise, _LONE_SPIKE, 2 * _SPIKE_SPREADS)))
    )
    plateau = (apart > _limit(apart, _PLATEAU, _PLATEAU_SPREADS)) & (own > np.abs(own[::-1]) + _PLATEAU / 2)
    return np.asarray(spike | plateau)


def slips(load_kw: Floats) -> NDArray[np.intp]:
    """Return by how many hours each day of the (2, days, 24) forecast and actual load is late: -1, 0 or 1.

    The columns have slipped where their ramps match clearly better an hour apart, for days on end. The one
    that moved is the one whose shape changed when that began. If neither is known to, it is the forecast,
    since the bill follows the actual load. The last verdict holds for the days that have no actual load yet.
    """
    ramps, late = np.diff(load_kw, axis=2), np.zeros(load_kw.shape[:2], np.intp)
    misfit = _misfit(*ramps)
    if len(both := np.flatnonzero(np.isfinite(misfit).all(axis=0))) < 2:
        return late
    misfit = misfit[:, both]
    votes = np.where(misfit.min(axis=0) < _CLEARLY * misfit[1], misfit.argmin(axis=0) - 1, 0)
    around = sliding_window_view(np.pad(votes, _SLIP_DAYS // 2, "reflect"), _SLIP_DAYS)
    for way in (-1, 1):
        for first, stop in runs((around == way).sum(axis=1) > _SLIP_DAYS // 2, least=2):
            days = slice(both[first] if first else 0, both[stop] if stop < len(both) else None)
            before, since = both[max(first - 7, 0) : first], both[first : min(first + 7, stop)]
            if len(before) and _moved(ramps[1], before, since, way) > _moved(ramps[0], before, since, -way):
                late[1, days] = way
            else:
                late[0, days] = -way
    return late


def aligned(load_kw: Floats, late: NDArray[np.intp]) -> Floats:
    """Return the (2, days, 24) load with the days that are `late` or early moved back, each within itself."""
    moved_kw, slipped = load_kw.copy(), late != 0
    hours = np.clip(np.arange(24) + late[slipped][:, None], 0, 23)
    moved_kw[slipped] = np.take_along_axis(load_kw[slipped], hours, axis=1)
    return moved_kw


def _misfit(ramps: Floats, others: Floats) -> Floats:
    """Return how far (..., 23) `ramps` are from `others`, if those are an hour early, on time or late."""
    return np.array([np.abs(ramps[..., 1:-1] - others[..., n : n + 21]).sum(axis=-1) for n in range(3)])


def _moved(ramps: Floats, before: NDArray[np.intp], since: NDArray[np.intp], way: int) -> float:
    """Return how much better a column's shape matches its earlier one if it has since moved by `way`."""
    misfit = _misfit(ramps[before].mean(axis=0), ramps[since].mean(axis=0))
    return float(misfit[1] - misfit[1 + way])


def _rise(values: Floats) -> Floats:
    """Return how far each of the (n, T) values is above the second highest of those 2 and 3 hours away."""
    one, two, three, four = (_lagged(values, hours) for hours in (-3, -2, 2, 3))
    second = np.fmax(np.fmin(one, two), np.fmin(three, four))
    return np.asarray(values - np.fmax(second, np.fmin(np.fmax(one, two), np.fmax(three, four))))


def _lagged(values: Floats, hours: int) -> Floats:
    lagged = np.roll(values, hours, axis=1)
    lagged[:, slice(hours) if hours > 0 else slice(hours, None)] = np.nan
    return lagged


def _limit(values: Floats, least: float, spreads: float) -> Floats:
    return np.asarray(np.fmax(least, spreads * quantile(np.abs(values), 0.6))[:, None])
