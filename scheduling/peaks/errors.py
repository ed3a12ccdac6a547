"""What a system's day-ahead forecast gets wrong: its bias hour by hour, and the errors that remain."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

LEARNT_DAYS = 2 * 365 + 45
DEFAULT_ERROR = 0.03
"""The standard deviation of a day's error until there are errors to draw from, as a share of its load."""
ENOUGH_ERRORS = 30
_LARGEST_ERROR = 0.2
_RIDGE = 0.03
_REVISION_RIDGE = 0.003
_SEASON_DAYS = 40


@dataclass(frozen=True, eq=False)
class Errors:
    """The (days, 24) `expected` log load, which is the forecast less its bias, and the `residual` errors.

    Once the next day's forecast is out, more is known of a day. `expected` uses that for all days but the
    last, and `revised_residual` has the errors that then remain. A day that lacks a forecast or an actual
    load for any hour has errors of NaN.
    """

    expected: Floats
    residual: Floats
    revised_residual: Floats

    @property
    def known_days(self) -> int:
        return int(np.isfinite(self.residual[:, 0]).sum())


def forecast_errors(forecast: Floats, actual: Floats, unseen: int) -> Errors:
    """Learn the errors of a (days, 24) log `forecast`, whose last `unseen` days have no whole `actual` yet.

    A ridge regression weighs the recent errors of each hour, of whole days and of the same weekday, and how
    unusual and how steep the forecast is. So a forecast with no habits is left alone.
    """
    error = actual - forecast
    whole = np.isfinite(error.sum(axis=1))
    if not whole.any():
        error[:] = np.nan
        return Errors(forecast, error, error)
    usual = float(np.median(error[whole][-90:].mean(axis=1)))
    usual *= 1 if abs(usual) > _LARGEST_ERROR else whole.sum() / (whole.sum() + 3)
    error = np.where(whole[:, None], np.clip(error - usual, -_LARGEST_ERROR, _LARGEST_ERROR), 0)
    month, daily = _trailing(error, whole, 28, unseen), error.mean(axis=1, keepdims=True)
    weekday, surprise = np.zeros_like(error), (error - month) * whole[:, None] / 8
    for back in range(7 * -(-unseen // 7), 57, 7):
        weekday[back:] += surprise[:-back]
    given = np.isfinite(forecast.sum(axis=1))
    curve = np.where(given[:, None], forecast, 0)
    peak = curve.max(axis=1, keepdims=True)
    above_usual = (peak - np.median(peak[given])) * given[:, None]
    unusual = above_usual - _trailing(above_usual, given, 14, 1)
    terms = (
        month,
        _trailing(error, whole, 7, unseen),
        _trailing(daily, whole, 28, unseen),
        _trailing(daily, whole, 1, unseen),
        weekday,
        unusual,
        np.maximum(unusual, 0),
        np.gradient(curve, axis=1),
        np.full_like(peak, 0.1),
    )
    design = np.stack(np.broadcast_arrays(*terms)).reshape(len(terms), -1)
    # The hours near a day's peak matter most, and so do the days at this time of year.
    season = np.exp(-0.5 * (days_apart(np.arange(len(error))[::-1]) / _SEASON_DAYS) ** 2) + 0.25
    weighted = design * (np.exp(10 * (curve - peak)) * (whole * season)[:, None]).ravel()
    coefficients = np.linalg.solve(
        weighted @ design.T + _RIDGE * np.eye(len(terms)), weighted @ error.ravel()
    )
    bias = (coefficients @ design).reshape(error.shape)
    expected, residual = forecast + usual + bias, np.where(whole[:, None], error - bias, np.nan)
    revision = _revision(forecast, residual, whole * season)
    return Errors(expected + revision, residual, residual - revision)


def _revision(forecast: Floats, residual: Floats, weight: Floats) -> Floats:
    """Return the part of each day's (days, 24) `residual` that shows in the next forecast or the last error.

    A forecast is made with later weather than the one before it. So a step between the two at midnight, and
    how the new day differs, tell which way the older one erred.
    """
    ramps = forecast[1:, 1] - forecast[1:, 0] + forecast[:-1, 23] - forecast[:-1, 22]
    step = (forecast[1:, 0] - forecast[:-1, 23] - ramps / 2)[:, None]
    known = np.isfinite(step[:, 0])
    step = np.clip(step - _trailing(np.nan_to_num(step), known, 14, 0), -0.06, 0.06)
    marks = np.column_stack([forecast.max(axis=1), forecast[:, 2], forecast[:, 22]])
    before = np.vstack([np.zeros((1, 24)), residual[:-1]])[:-1]
    signs = np.column_stack(
        [
            step,
            np.clip(np.diff(marks, axis=0), -_LARGEST_ERROR, _LARGEST_ERROR),
            before[:, 12:22].mean(axis=1),
            before[:, 22:].mean(axis=1),
            0.02 * (np.arange(len(step))[::-1, None] % 7 == np.arange(7)),
        ]
    )
    signs[np.isnan(signs)] = 0
    weighted = signs.T * weight[:-1]
    slopes = np.linalg.solve(
        weighted @ signs + _REVISION_RIDGE * np.eye(len(weighted)),
        weighted @ np.where(weight[:-1, None] > 0, residual[:-1], 0),
    )
    return np.vstack([signs @ slopes, np.zeros(24)])


def draw_errors(errors: Errors, days: int, draws: int, rng: np.random.Generator) -> Floats:
    """Return (days, draws, 24) errors for the last `days` days, as whole days from the past.

    Days at the same time of year, and with as high a forecast, are drawn most often. Consecutive days get
    the errors of consecutive days, where those are known.
    """
    known = np.flatnonzero(np.isfinite(errors.residual[:, 0]))
    past, drawn = round(draws * min(len(known) / ENOUGH_ERRORS, 1)), np.empty((days, draws, 24))
    # By default the error wanders through the day, so that the hour of the peak is in doubt too.
    wander = np.cumsum(rng.standard_normal((days, draws - past, 24)), axis=2) / 4
    drawn[:, past:] = DEFAULT_ERROR * (
        wander - wander[..., 12:13] + rng.standard_normal((*wander.shape[:2], 1))
    )
    if past:
        age = len(errors.residual) - 1 - known
        weight = np.exp(-0.5 * (days_apart(age) / _SEASON_DAYS) ** 2 - age / 730) + 1e-3
        peak = errors.expected.max(axis=1)
        weight *= 0.2 + np.exp(-0.5 * ((peak[known] - peak[-1]) / 0.1) ** 2)
        # Evenly spaced draws give each day its share exactly.
        picks = np.searchsorted(np.cumsum(weight) / weight.sum(), (np.arange(past) + 0.5) / past)
        picks = rng.permutation(picks) - np.arange(days)[::-1, None]
        picks = known[picks % len(known)]
        drawn[:-1, :past], drawn[-1, :past] = errors.revised_residual[picks[:-1]], errors.residual[picks[-1]]
    return drawn


def days_apart(age: NDArray[np.intp]) -> Floats:
    """Return how far in the calendar a day is from the date `age` days later."""
    return np.abs((age + 182) % 365.25 - 182)


def _trailing(values: Floats, known: NDArray[np.bool_], days: int, gap: int) -> Floats:
    """Return for each day the mean of the `days` days that end `gap` days before it, a little shrunk.

    The (days, n) `values` are 0 on the days that are not `known`.
    """
    sums = np.cumsum(np.vstack([np.zeros_like(values[:1]), values]), axis=0)
    counts = np.append(0, np.cumsum(known))
    stop = np.maximum(np.arange(len(values)) - gap + 1, 0)
    first = np.maximum(stop - days, 0)
    return np.asarray((sums[stop] - sums[first]) / (counts[stop] - counts[first] + 0.1)[:, None])
