"""How sunny each hour is: as measured, and as far as the temperature betrays it."""

import numpy as np

from scheduling.thermal.conditions import Bools, Conditions, Floats, running_mean

_USUAL_RISE_F = 12.0
_SEASON_DAYS = 29
_DAYLIGHT_HOURS = (7, 19)


def extra_rise(conditions: Conditions) -> Floats:
    """(T,) how much more than 12 °F each day warms from dawn to afternoon, in tens of °F: clear days do."""
    return np.nan_to_num(mean_f(conditions, 12, 17) - mean_f(conditions, 4, 7) - _USUAL_RISE_F) / 10


def mean_f(conditions: Conditions, first: int, last: int) -> Floats:
    """(T,) each local day's mean temperature from one clock hour through another; NaN if it has none."""
    hour = conditions.clock_hour
    day = np.cumsum(np.diff(hour, prepend=hour[0]) < 0)
    inside = (hour >= first) & (hour <= last)
    counts = np.bincount(day, inside)
    return (np.bincount(day, inside * conditions.bridged_f) / np.where(counts > 0, counts, np.nan))[day]


def clearness(conditions: Conditions) -> Floats:
    """(T,) `extra_rise` beyond that of the weeks around."""
    rise = conditions.once(extra_rise)
    return rise - running_mean(rise, 24 * _SEASON_DAYS)


def brightness(conditions: Conditions) -> Floats:
    """(T,) measured sunshine beyond what the season and the day's warming suggest, in kW/m².

    It is zero where sunshine is unknown, so one model serves days with and without it.
    """
    sun, known = conditions.sun, ~np.isnan(conditions.sun)
    if not known.any():
        return np.zeros(len(conditions))
    usual = np.empty(len(conditions))
    for hour in range(24):
        at_hour = conditions.clock_hour == hour
        usual[at_hour] = running_mean(sun[at_hour], _SEASON_DAYS)
    beyond, hint = np.where(known, sun - usual, 0), known * usual * conditions.once(clearness)
    return np.asarray(beyond - hint * (beyond * hint).sum() / ((hint**2).sum() + 1e-9))


def sun_arc(conditions: Conditions) -> Floats:
    """(T,) the sun's height by the clock alone, from 0 to 1."""
    return np.asarray(np.cos(np.minimum(np.abs(conditions.clock_hour - 12.5) / 13, 0.5) * np.pi).round(12))


def likely_sun(conditions: Conditions) -> Floats:
    """(T,) sunshine in kW/m²: as measured, or else a rough guess from the clock and the day's warming."""
    guess = conditions.once(sun_arc) * np.clip(0.7 + 0.5 * conditions.once(extra_rise), 0.1, 1)
    return np.where(np.isnan(conditions.sun), guess, conditions.sun)


def daylight(conditions: Conditions) -> Bools:
    """(T,) the hours in which panels may generate."""
    by_clock = (conditions.clock_hour >= _DAYLIGHT_HOURS[0]) & (conditions.clock_hour <= _DAYLIGHT_HOURS[1])
    return np.where(np.isnan(conditions.sun), by_clock, conditions.sun > 0)


def sunshine_share(conditions: Conditions, hours: int | None = None, *, among: Bools | None = None) -> float:
    """The share of the daytime whose sunshine is known, in the last `hours` or in all.

    Only the (T,) hours `among` count. By default they are those with a temperature, so that the time before
    a short history is not taken for a lack of sunshine.
    """
    last = slice(-hours if hours else 0, None)
    by_day = (conditions.once(daylight) & (conditions.known if among is None else among))[last]
    return float((by_day & ~np.isnan(conditions.sun[last])).sum() / max(by_day.sum(), 1))
