"""Many versions of a billing period, as it may turn out from what is known before one of its days."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scheduling.peaks.days_left import YEARS, draw_days_left, knows_the_seasons, with_forecasts
from scheduling.peaks.errors import LEARNT_DAYS, Floats, draw_errors, forecast_errors

DRAWS = 1000
_DRAWN_DAYS = 45


@dataclass(frozen=True, eq=False)
class LoadHistory:
    """A system's load by day and clock hour. Its last day is the one to advise on, here called today.

    forecast_kw: (days, 24), NaN where there is none. Today's must be whole.
    actual_kw: (days, 24), as it would have been without events, and NaN where it is not known yet.
    weekday: today's, from 0 for Monday.
    shed_kw: (days, 24), what events took off the load, or are expected to. A snapback is negative.
    ahead_kw: the forecast peak of each day after today, as far as there is one.
    """

    forecast_kw: Floats
    actual_kw: Floats
    weekday: int
    shed_kw: Floats | None = None
    ahead_kw: Floats | None = None


@dataclass(frozen=True, eq=False)
class PeriodDraws:
    """The versions of a period in kW, of which `count` days are billed. The first axis is the draw.

    earlier_kw: (draws, count), the highest daily peaks before today, highest first, and 0 for none.
    today_kw: (draws, 24).
    later_kw: (draws, days), the peaks of the days left. There are none if today is out of the running anyway.
    error: the standard error of the forecast of a day's peak, as a share of it.
    error_days: how many days' errors were known.
    seasonal: whether enough of a year was known to draw the days left from earlier years.
    """

    earlier_kw: Floats
    today_kw: Floats
    later_kw: Floats
    error: float
    error_days: int
    seasonal: bool

    @property
    def count(self) -> int:
        return len(self.earlier_kw.T)


def draw_period(history: LoadHistory, period: NDArray[np.intp], count: int = 1, seed: int = 0) -> PeriodDraws:
    """Draw the period whose days are `period`, in order and counted from today, so -1 is yesterday.

    An earlier hour without an actual load is drawn as today's are: its forecast, less the bias, plus an
    error from the past. A day with neither is left out.
    """
    rng = np.random.default_rng(seed)
    forecast, actual = _log(history.forecast_kw[-LEARNT_DAYS:]), _log(history.actual_kw[-366 * YEARS :])
    if np.isnan(forecast[-1]).any():
        raise ValueError("The last day of forecast_kw must have a load above 0 in every hour.")
    seen = np.flatnonzero(np.isfinite(actual).all(axis=1))
    unseen = int(np.clip(len(actual) - 1 - seen[-1], 1, 28)) if len(seen) else 1
    errors = forecast_errors(forecast, actual[-LEARNT_DAYS:], unseen)
    filled = actual.copy()
    np.copyto(filled[-LEARNT_DAYS:], errors.expected, where=np.isnan(filled[-LEARNT_DAYS:]))

    earlier = period[(period < 0) & (period > -len(actual))] - 1
    earlier = earlier[np.isfinite(filled[earlier]).any(axis=1)]
    shed_kw = np.zeros((len(earlier), 24)) if history.shed_kw is None else history.shed_kw[earlier]
    usual_kw, is_open = np.nan_to_num(np.exp(filled[earlier])), np.isnan(actual[earlier])
    peaks_kw = np.tile((usual_kw - shed_kw).max(axis=1), (DRAWS, 1))
    # Only the days whose unknown hours come near the billed peaks so far need to be drawn.
    least_kw = 0.85 * highest(peaks_kw[:1], count)[0, -1]
    drawn = np.flatnonzero((usual_kw * is_open).max(axis=1) > least_kw)[-_DRAWN_DAYS:]
    error = draw_errors(errors, len(drawn) + 1, DRAWS, rng)
    for day, own in zip(drawn, error, strict=False):
        peaks_kw[:, day] = (usual_kw[day] * np.exp(own * is_open[day]) - shed_kw[day]).max(axis=1)

    today, offsets = errors.expected[-1] + error[-1], period[period > 0]
    today_peak, earlier_kw = today.max(axis=1), highest(peaks_kw, count)
    if (np.exp(today_peak) < 0.99 * earlier_kw[:, -1]).all():
        offsets = offsets[:0]
    later = draw_days_left(filled, history.weekday, today, offsets, rng)
    if history.ahead_kw is not None and len(offsets):
        ahead = np.append(_log(history.ahead_kw), np.full(offsets[-1], np.nan))[offsets - 1]
        bias = np.nanmean(errors.expected[-7:].max(axis=1) - forecast[-7:].max(axis=1))
        later = with_forecasts(later, offsets, ahead + bias, float(today_peak.std()))
    return PeriodDraws(
        earlier_kw,
        np.exp(today),
        np.exp(later),
        float(today_peak.std()),
        errors.known_days,
        knows_the_seasons(filled.max(axis=1)),
    )


def highest(peaks_kw: Floats, count: int) -> Floats:
    """Return the (draws, count) highest of (draws, days) peaks, highest first, and 0 where days run out."""
    if count == 1:
        return np.asarray(peaks_kw.max(axis=1, keepdims=True, initial=0))
    return np.sort(np.hstack([np.zeros((len(peaks_kw), count)), peaks_kw]), axis=1)[:, : -count - 1 : -1]


def _log(kw: Floats) -> Floats:
    return np.log(np.where(kw > 0, kw, np.nan))
