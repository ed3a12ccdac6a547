"""How sunny each hour is, from measured sunshine or inferred from the temperature."""

import numpy as np

from scheduling.thermal.conditions import Bools, Conditions, Floats, running_mean
from scheduling.thermal.sky import arc, guessed_sun, rise

_SEASON_DAYS = 29
_DAYLIGHT_HOURS = (7, 19)


def extra_rise(conditions: Conditions) -> Floats:
    """Return (T,) each day's `rise`. Clear days warm more, so this is a proxy for sunshine."""
    return rise(conditions.bridged_f, conditions.clock_hour)


def clearness(conditions: Conditions) -> Floats:
    """Return (T,) `extra_rise` less its mean over the 29 days around, in tens of °F."""
    extra = conditions.once(extra_rise)
    return extra - running_mean(extra, 24 * _SEASON_DAYS)


def brightness(conditions: Conditions) -> Floats:
    """Return (T,) measured sunshine beyond what the season and the day's warming suggest, in kW/m².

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
    """Return (T,) the sun's approximate height, from 0 to 1, based on the clock hour alone."""
    return arc(conditions.clock_hour)


def likely_sun(conditions: Conditions) -> Floats:
    """Return (T,) sunshine in kW/m²: measured, or else estimated from the clock and the day's warming."""
    guess = guessed_sun(conditions.bridged_f, conditions.clock_hour)
    return np.where(np.isnan(conditions.sun), guess, conditions.sun)


def daylight(conditions: Conditions) -> Bools:
    """Return a (T,) mask of the hours in which panels may generate."""
    by_clock = (conditions.clock_hour >= _DAYLIGHT_HOURS[0]) & (conditions.clock_hour <= _DAYLIGHT_HOURS[1])
    return np.where(np.isnan(conditions.sun), by_clock, conditions.sun > 0)


def sunshine_share(conditions: Conditions, hours: int | None = None, *, among: Bools | None = None) -> float:
    """Return the share of daylight hours whose sunshine is known, in the last `hours` or in all.

    Only hours in the (T,) mask `among` count. By default they are those with a temperature, so that the time
    before a short history is not mistaken for missing sunshine data.
    """
    last = slice(-hours if hours else 0, None)
    by_day = (conditions.once(daylight) & (conditions.known if among is None else among))[last]
    return float((by_day & ~np.isnan(conditions.sun[last])).sum() / max(by_day.sum(), 1))
