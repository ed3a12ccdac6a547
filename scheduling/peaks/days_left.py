"""The daily peaks of the rest of a period, drawn from how earlier years departed from the seasonal norm."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from scheduling.peaks.errors import Floats, days_apart

DEFAULT_SPREAD = 0.08
"""The standard deviation of daily peaks about their norm until a year is known, as a share of the load."""
ENOUGH_DAYS = 300
YEARS = 6
_FADE = 0.75
_RIDGE = 0.01
_SEASON_DAYS = 35
_BLOCK_DAYS = 7
_NEAR_DAYS = 25
_LEVEL_SD = 0.35
_LEVEL_KEPT = 0.4
_DEFAULT_DRIFT = 0.01
_ERROR_GROWTH = 0.005


def knows_the_seasons(peaks: Floats) -> bool:
    """Whether the daily `peaks`, which end today, have enough of the days of a year for a seasonal norm."""
    return len(np.unique(np.flatnonzero(np.isfinite(peaks)) % 365)) >= ENOUGH_DAYS


def draw_days_left(
    load: Floats, weekday: int, today: Floats, offsets: NDArray[np.intp], rng: np.random.Generator
) -> Floats:
    """Return the (draws, days) log peaks of the days that come `offsets` days after today.

    `load` has the (days, 24) log load up to today, which is on `weekday`, and NaN where that is unknown.
    `today` has the (draws, 24) versions of today's.
    """
    if not len(offsets):
        return np.empty((len(today), 0))
    marks, days = _marks(load), np.arange(1 - len(load), offsets[-1] + 1)
    seasonal = knows_the_seasons(marks[:, 0])
    norm = _norm(marks, days, weekday, seasonal)
    departure, now = marks - norm[: len(load)], _marks(today) - norm[len(load) - 1]
    usual = norm[len(load) - 1 + offsets, 0]
    if not seasonal:
        return np.asarray(usual + _default_paths(departure[:, 0], now[:, 0], offsets, rng))
    paths = _earlier_years(departure[:, 0], offsets, len(today), rng)
    drift = _LEVEL_SD * paths.std() * rng.standard_normal((len(today), 1))
    paths += _LEVEL_KEPT * np.nanmean(departure[-28:, 0])
    soon = offsets[offsets <= _BLOCK_DAYS]
    if (spell := _this_spell(departure, now, rng)) is not None:
        paths[:, : len(soon)] = spell[:, soon - 1]
    return np.asarray(usual + paths + drift * np.minimum(offsets / _BLOCK_DAYS, 1))


def with_forecasts(later: Floats, offsets: NDArray[np.intp], forecast: Floats, error: float) -> Floats:
    """Narrow the (draws, days) log peaks `later` around their (days,) `forecast`, where that is not NaN.

    A forecast's standard `error` is that of a day ahead. It is taken to grow by 0.5% of the load a day.
    """
    mean = later.mean(axis=0)
    doubt = np.minimum((error + _ERROR_GROWTH * offsets) / later.std(axis=0), 0.9)
    narrowed = forecast + doubt**2 * (mean - forecast) + doubt * (later - mean)
    return np.where(np.isnan(forecast), later, narrowed)


def _marks(load: Floats) -> Floats:
    """Return each day's peak, and its load late in the evening, which shows where the weather is going."""
    return np.column_stack([load.max(axis=1), load[:, 22]])


def _this_spell(departure: Floats, now: Floats, rng: np.random.Generator) -> Floats | None:
    """Return the (draws, 7) departures of the next week's peaks, or None if too few whole weeks are known.

    They follow from today's `now`, yesterday's and the last month's, as they have at this time of year.
    """
    known = np.isfinite(departure[:, 0])
    month = np.convolve(np.nan_to_num(departure[:, 0]), np.ones(28))[: len(known)] / 28
    signs = np.column_stack([departure[1:], departure[:-1], month[1:], np.full(len(known) - 1, 0.1)])
    then, after = signs[:-_BLOCK_DAYS], sliding_window_view(departure[2:, 0], _BLOCK_DAYS)
    whole = np.flatnonzero(np.isfinite(then.sum(axis=1) + after.sum(axis=1)))
    if len(whole) < ENOUGH_DAYS / 3:
        return None
    then, after = then[whole], after[whole]
    near = np.exp(-0.5 * (days_apart(len(signs) - 1 - whole) / _SEASON_DAYS) ** 2) + 1e-4
    weighted = then.T * (near + 0.1)
    slopes = np.linalg.solve(weighted @ then + _RIDGE * np.eye(len(weighted)), weighted @ after)
    picks = rng.choice(len(whole), len(now), p=near / near.sum())
    sign = np.column_stack([now, np.tile(np.nan_to_num(signs[-1, 2:]), (len(now), 1))])
    return np.asarray(after[picks] + (sign - then[picks]) @ slopes)


def _norm(peaks: Floats, days: NDArray[np.intp], weekday: int, seasonal: bool) -> Floats:
    """Return the usual log peak on `days`, which count from today: by season, weekday and a trend so far."""
    terms = [np.ones(len(days)), *((days + weekday) % 7 == np.array([[4], [5], [6]]))]
    age = -days[: len(peaks)]
    if seasonal:
        angles = 2 * np.pi / 365.25 * days * np.arange(1, 6)[:, None]
        terms += [*np.cos(angles), *np.sin(angles), np.minimum(days, 0) / 3650]
    design, known = np.array(terms, float), np.isfinite(peaks[:, 0])
    weighted = design[:, : len(peaks)] * known * np.exp(-age / (1500 if seasonal else 21))
    ridge = np.diag([0.0] + [1.0] * (len(terms) - 1))
    fitted = np.linalg.solve(weighted @ design[:, : len(peaks)].T + ridge, weighted @ np.nan_to_num(peaks))
    return np.asarray(design.T @ fitted)


def _earlier_years(
    departure: Floats, steps: NDArray[np.intp], draws: int, rng: np.random.Generator
) -> Floats:
    """Return (draws, steps) departures, each week of them from near the same date of some earlier year."""
    years = np.round(365.25 * np.arange(1, YEARS + 1)).astype(int)
    shifts = (np.arange(-_NEAR_DAYS, _NEAR_DAYS + 1) - years[:, None]).ravel()
    known = np.flatnonzero(np.isfinite(departure))
    paths = np.empty((draws, len(steps)))
    for block in np.split(np.arange(len(steps)), np.flatnonzero(np.diff((steps - 1) // _BLOCK_DAYS)) + 1):
        places = len(departure) - 1 + shifts[:, None] + steps[block]
        weeks = departure[places[((places >= 0) & (places < len(departure))).all(axis=1)]]
        weeks = weeks[np.isfinite(weeks).all(axis=1)]
        if len(weeks) < _NEAR_DAYS // 2:  # No year has these dates, so any others stand in.
            weeks = departure[known[(np.arange(len(known))[:, None] + np.arange(len(block))) % len(known)]]
        paths[:, block] = weeks[rng.integers(len(weeks), size=draws)]
    return paths


def _default_paths(
    departure: Floats, now: Floats, steps: NDArray[np.intp], rng: np.random.Generator
) -> Floats:
    """Return (draws, steps) normal departures, about a level that drifts because the seasons are unknown."""
    recent = departure[-42:][np.isfinite(departure[-42:])]
    spread = np.sqrt((14 * DEFAULT_SPREAD**2 + (recent**2).sum()) / (14 + len(recent)))
    paths = spread * rng.standard_normal((steps[-1] + 1, len(now)))
    paths[0] = now
    for step in range(1, len(paths)):
        paths[step] = _FADE * paths[step - 1] + np.sqrt(1 - _FADE**2) * paths[step]
    drift = _DEFAULT_DRIFT * np.sqrt(steps) * rng.standard_normal((len(now), 1))
    return np.asarray(paths[steps].T + drift)
