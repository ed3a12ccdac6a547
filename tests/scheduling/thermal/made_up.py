"""A known chain, slow and obvious ways to run it, and homes whose load is a plain formula."""

import numpy as np

from scheduling.thermal import RECENT_HOURS, Conditions, fit_premise, forecast_homes
from scheduling.thermal.model.chain import Chain


def weather(days, mean_f=75.0, swing_f=8.0, seed=0):
    """A daily cycle on top of spells of a few days, from a Monday's midnight."""
    hour = np.arange(24 * days)
    spells = np.interp(hour / 48, np.arange(days), np.random.default_rng(seed).normal(0, swing_f, days))
    return Conditions(mean_f + spells + 9 * np.cos(2 * np.pi * (hour - 15) / 24), hour % 24, hour // 24 % 7)


def part(conditions, start, stop):
    hours = slice(start, stop)
    optional = (own if own is None else own[hours] for own in (conditions.ghi_w_m2, conditions.wind_m_s))
    return Conditions(
        conditions.temp_f[hours], conditions.clock_hour[hours], conditions.weekday[hours], *optional
    )


def known_chain():
    evening = 0.2 * np.cos(2 * np.pi * (np.arange(24) - 19) / 24)
    logits = np.zeros((3, 11))
    logits[:, :4] = [[-1.0, 1.0, -0.5, -0.5], [-2.5, -2.5, 0.0, -3.0], [-2.5, -2.5, -3.0, 0.0]]
    logits[:, 4] = [0.0, 1.2, -1.0]
    logits[0, 5] = -0.6
    return Chain(
        level=np.array([-1.2, -0.2, 0.6, 0.5])[:, None] + evening,
        slope=np.array([0.0, 0.0, 0.5, -0.4]),
        variance=np.array([0.02, 0.05, 0.08, 0.06])[:, None] * np.ones(24),
        logits=logits,
    )


def slow_transitions(logits, drivers):
    log_odds = np.zeros((len(drivers), 4, 4))
    log_odds[:, :, 1:] = logits[:, :4].T + (drivers @ logits[:, 4:].T)[:, None, :]
    return np.exp(log_odds) / np.exp(log_odds).sum(axis=2, keepdims=True)


def sample_paths(chain, conditions, paths, seed=0):
    """States and loads, each (paths, T)."""
    rng = np.random.default_rng(seed)
    states, state = np.empty((paths, len(conditions)), int), rng.integers(4, size=paths)
    for t, step in enumerate(slow_transitions(chain.logits, conditions.drivers).cumsum(axis=2)):
        states[:, t] = state = (rng.random((paths, 1)) > step[state, :3]).sum(axis=1)
    hour = conditions.clock_hour
    mean = chain.level[states, hour] + chain.slope[states] * conditions.warmth
    return states, rng.normal(mean, np.sqrt(chain.variance[states, hour]))


def plain_home(conditions, cooling=0.0, heating=0.0, seed=0):
    """Habits and noise, plus so many kWh per °F above 68 °F and below 58 °F."""
    rng = np.random.default_rng(seed)
    habits = (0.5 + 0.5 * (conditions.clock_hour >= 17)) * rng.gamma(8, 1 / 8, len(conditions))
    temp_f = conditions.felt_f
    return habits + cooling * np.maximum(temp_f - 68, 0) + heating * np.maximum(58 - temp_f, 0)


def last_day(kwh, conditions, lag=24, hours=24, unfitted_days=0):
    """The arguments of `forecast_homes` for the last day of (n, T) readings."""
    cutoff = len(conditions) - hours - lag
    history = part(conditions, 0, cutoff - 24 * unfitted_days)
    models = [fit_premise(row[: len(history)], history) for row in kwh]
    return (
        models,
        kwh[:, cutoff - RECENT_HOURS : cutoff].copy(),
        part(conditions, cutoff - RECENT_HOURS, None),
    )


def forecast_last_day(kwh, conditions, hours=24, **options):
    return forecast_homes(
        *last_day(np.atleast_2d(kwh), conditions, hours=hours, **options), hours=hours, step_f=5
    )
