"""Absences and idle periods: days on which a home stands empty or leaves its cooling or heating off."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scheduling.thermal.conditions import Bools, Conditions, Floats
from scheduling.thermal.days import best_step, by_day, degree_days
from scheduling.thermal.findings import EMPTY_HOME, IDLE_HVAC, Finding
from scheduling.thermal.readings import quantiles
from scheduling.thermal.sketch import Sketch, sketch
from scheduling.threads import kernel

ABSENCE_DAYS = 7
"""The shortest absence that is detected. The Kalman filter in `tracking` follows shorter ones."""

_IDLE_DAYS = 8
"""This is over a week, because a week away with the thermostat turned up looks like idle equipment."""
_LONGEST_HOLIDAY_DAYS = 20
_FEWEST_HOURS_A_DAY = 6
_FEWEST_USUAL_DAYS = 14
_MOST_ABSENCES = 3
_FURTHEST_REACH = 2.0
_SUSPECT_SDS = 3.5
_EVIDENCE = 5.0
_EVIDENCE_OF_RETURN = 3.0
_CLEAR_DAY, _CLEAR_DAY_PAST = 1.0, 3.5
"""The squared signal-to-noise ratio at which a day counts, in an ongoing and in a past absence. The second is
higher because a mild spring can look like an absence that has ended."""
_LEAST_SHARE_GONE = 0.7
_SHARE_GONE_ON_RETURN = 0.4
_LULL_SHARE, _LULL_EVIDENCE = 0.6, 12.0
"""The share and the evidence that suffice while a lull lasts. Where the thermal load is overestimated, idle
equipment seems to lose only this much of it."""
_LEAST_SHARE_OF_LOAD = 0.25
"""A day is ignored if less than this share of its load could be lost, since habits vary by as much."""
_EVEN_WEIGHT = 0.3
_STILL = 0.7
"""In an empty home, the 15th and 85th percentiles of load differ by less than this share of the median."""
_MODEL_ERROR = 0.25
"""The relative error of the load that a home is expected to lose. It caps the weight of any one day."""


@dataclass(frozen=True)
class _Days:
    """Daily means in kWh, each (days,), weighted toward the hours with the most thermal load."""

    actual: Floats
    expected: Floats
    thermal: Floats
    sd: Floats
    """The standard deviation of `actual` on a usual day; infinite on a day with too few readings."""

    @classmethod
    def of(cls, kwh: Floats, usual: Sketch, daily_sd_kwh: float) -> "_Days":
        return cls(*_daily_means(kwh, usual.expected_kwh, usual.thermal_kwh, daily_sd_kwh))


@kernel
def _daily_means(
    kwh: Floats, expected_kwh: Floats, thermal_kwh: Floats, daily_sd_kwh: float
) -> tuple[Floats, Floats, Floats, Floats]:
    days = kwh.size // 24
    actual, expected, thermal, sd = np.empty(days), np.empty(days), np.empty(days), np.empty(days)
    for day in range(days):
        hours, weights, squares, used, usual, driven = 0, 1e-150, 0.0, 0.0, 0.0, 0.0
        for t in range(kwh.size % 24 + 24 * day, kwh.size % 24 + 24 * day + 24):
            if not np.isnan(kwh[t]):
                weight = thermal_kwh[t] + _EVEN_WEIGHT * daily_sd_kwh
                hours, weights, squares = hours + 1, weights + weight, squares + weight * weight
                used += weight * kwh[t]
                usual += weight * expected_kwh[t]
                driven += weight * thermal_kwh[t]
        actual[day], expected[day], thermal[day] = used / weights, usual / weights, driven / weights
        # Part of the error lasts all day, so it grows more slowly than 1 / sqrt(hours) as hours go missing.
        unevenness = np.sqrt(np.sqrt(24 * squares / (weights * weights)))
        sd[day] = daily_sd_kwh * unevenness if hours >= _FEWEST_HOURS_A_DAY else np.inf
    return actual, expected, thermal, sd


def find_absence(kwh: Floats, usual: Sketch, daily_sd_kwh: float, standby_kwh: float) -> Finding | None:
    """Return the clearest absence or idle period in (T,) readings, or None. An ongoing one is preferred.

    `usual` is the home's expected load when occupied, and `standby_kwh` the least that it then uses.
    """
    days = _Days.of(kwh, usual, daily_sd_kwh)
    count, occupied = days.actual.size, np.maximum(days.expected - standby_kwh, 0)
    away = _span(days, occupied)
    empty = away is not None and _unoccupied(by_day(kwh)[away[0] : away[1]], standby_kwh)
    # Mild days cannot show that equipment is back on, but they do show that people are back.
    since_return = np.arange(count) >= (away[1] if away and empty else 0)
    span = _span(days, days.thermal * since_return)
    kind = EMPTY_HOME if empty and span is None else IDLE_HVAC
    if span is None or (away and away[1] > span[1]):
        span = away
    if (span is None or span[1] < count) and (lull := _lull(days, days.thermal * since_return)):
        span, kind = lull, IDLE_HVAC
    if span is None:
        return None
    start, stop = span
    return Finding(kind, 24 * (count - start), 24 * (count - stop))


def has_ended(absence: Finding, kwh: Floats, usual: Sketch, daily_sd_kwh: float, standby_kwh: float) -> bool:
    """Return whether the latest readings show that an absence found earlier has ended."""
    days = _Days.of(kwh, usual, daily_sd_kwh)
    gone = np.maximum(days.expected - standby_kwh, 0) if absence.kind == EMPTY_HOME else days.thermal
    weight, share = _shares_lost(days.actual, days.expected, days.sd, gone)
    return bool(np.cumsum((weight * (share - _SHARE_GONE_ON_RETURN))[::-1]).min() < -_EVIDENCE_OF_RETURN)


def worth_reporting(absence: Finding) -> bool:
    """Return whether an absence is more than a holiday. One that has ended must have lasted three weeks."""
    days = (absence.since_hours_ago - absence.until_hours_ago) // 24
    if absence.until_hours_ago > 0:
        return days > _LONGEST_HOLIDAY_DAYS
    return absence.kind == EMPTY_HOME or days >= _IDLE_DAYS


def hours_of(absence: Finding, hours: int) -> Bools:
    """Return a mask of the last `hours` hours that is true during the absence."""
    ago = np.arange(hours, 0, -1)
    return (ago <= absence.since_hours_ago) & (ago > absence.until_hours_ago)


def past_absences(kwh: Floats, conditions: Conditions) -> list[Finding]:
    """Find the absences in (T,) readings, testing each candidate against a sketch of the other days."""
    absences: list[Finding] = []
    for _ in range(_MOST_ABSENCES):
        confirmed = (_confirmed(suspect, kwh, conditions) for suspect in _suspects(kwh, conditions))
        if (absence := next(filter(None, confirmed), None)) is None:
            break
        absences.append(absence)
        kwh = np.where(hours_of(absence, kwh.size), np.nan, kwh)
    return absences


def _suspects(kwh: Floats, conditions: Conditions) -> Iterator[Finding]:
    """Yield candidates: the run of days furthest below a sketch, then the days since thermal load fell."""
    error = kwh - sketch(kwh, ~np.isnan(kwh), conditions, by_hour=True).expected_kwh
    daily, read = _daily_error(error)
    short = -daily / daily_sd(error)
    start, stop = _best_run(np.minimum(short, 3) - 0.5 * read)
    if short[start:stop].sum() > _SUSPECT_SDS * np.sqrt(stop - start):
        yield Finding(IDLE_HVAC, 24 * (read.size - start), 24 * (read.size - stop))
    degrees = conditions.once(degree_days, kwh.size)
    demand_f = degrees[0] + degrees[2]
    step = best_step(daily, degrees, -demand_f, read)
    if step.sds > _SUSPECT_SDS and demand_f[step.day :].mean() > demand_f.mean():
        yield Finding(IDLE_HVAC, 24 * (read.size - step.day))


def _confirmed(suspect: Finding, kwh: Floats, conditions: Conditions) -> Finding | None:
    # The second pass refits the sketch without the absence just found, which would bias it.
    for _ in range(2):
        others = ~np.isnan(kwh) & ~hours_of(suspect, kwh.size)
        if others.sum() < 24 * _FEWEST_USUAL_DAYS:
            return None
        usual = sketch(kwh, others, conditions, by_hour=True)
        sd_kwh = daily_sd(np.where(others, kwh - usual.expected_kwh, np.nan))
        absence = find_absence(kwh, usual, sd_kwh, quantiles(kwh[others], 0.01)[0])
        if absence is None or (absence.kind == IDLE_HVAC and _extrapolates(others, absence, conditions)):
            return None
        if absence == suspect:
            break
        suspect = absence
    return suspect


def _extrapolates(others: Bools, absence: Finding, conditions: Conditions) -> bool:
    """Return whether the absence was far hotter or colder than the other hours.

    The sketch cannot be extrapolated that far: a warm week in winter says little about summer.
    """
    degrees = conditions.once(degree_days, others.size)[[0, 2]]
    during_f = np.quantile(degrees[:, by_day(hours_of(absence, others.size)).any(axis=1)], 0.8, axis=1)
    side = during_f.argmax()
    shown_f = np.sort(degrees[side] * by_day(others).any(axis=1))[-ABSENCE_DAYS]
    return bool(during_f[side] > _FURTHEST_REACH * shown_f)


def daily_sd(error: Floats) -> float:
    """Return the standard deviation of the daily means of (T,) errors, NaN in gaps, robust to holidays."""
    daily, read = _daily_error(error)
    return quantiles(np.abs(daily[read]), 0.68)[0] + 1e-12


def _daily_error(error: Floats) -> tuple[Floats, Bools]:
    read = ~np.isnan(by_day(error))
    hours = read.sum(axis=1)
    return np.where(read, by_day(error), 0).sum(axis=1) / np.maximum(hours, 1), hours > 0


def _span(days: _Days, gone: Floats) -> tuple[int, int] | None:
    """Return the (start, stop) days in which most of the (days,) load `gone` is missing.

    Return None if those days are too few or the evidence is too weak.
    """
    weight, share = _shares_lost(days.actual, days.expected, days.sd, gone)
    # The evidence is the log-likelihood ratio of losing all of `gone` against losing none of it.
    evidence, count = weight * (share - 0.5), gone.size
    if (evidence > 0) @ evidence <= _EVIDENCE:
        return None
    lately = np.cumsum(evidence[::-1])
    spans = [_best_run(evidence)]
    if lately[: lately.argmax() + 1].min() > -_EVIDENCE_OF_RETURN:
        spans.insert(0, (count - 1 - int(lately.argmax()), count))
    for start, stop in spans:
        inside, clear = slice(start, stop), _CLEAR_DAY if stop == count else _CLEAR_DAY_PAST
        if (
            np.isfinite(days.sd[inside]).sum() >= ABSENCE_DAYS
            and (weight[inside] > clear).sum()
            >= max(ABSENCE_DAYS - 1, 0.4 * np.isfinite(days.sd[inside]).sum())
            and evidence[inside].sum() > _EVIDENCE
            and (weight * share)[inside].sum() > _LEAST_SHARE_GONE * weight[inside].sum()
        ):
            return start, stop
    return None


def _lull(days: _Days, gone: Floats) -> tuple[int, int] | None:
    """Return the last days if over half of `gone` is clearly missing in them, with no sign of return."""
    weight, share = (own[::-1] for own in _shares_lost(days.actual, days.expected, days.sd, gone))
    share = np.minimum(share, 1)  # A holiday takes more than the thermal load, which says no more of it.
    evidence = np.cumsum(weight * (share - _LULL_SHARE / 2))
    if evidence.max() <= _LULL_EVIDENCE:
        return None
    beyond = np.cumsum(weight * (share - _LULL_SHARE))
    clear, length = np.cumsum(weight > _CLEAR_DAY), np.cumsum(np.isfinite(days.sd[::-1]))
    lasting = (length >= _IDLE_DAYS) & (clear >= np.maximum(ABSENCE_DAYS - 1, 0.4 * length))
    # Its first day must lack some too, or a short and deep lull would pass for a long one.
    lasting &= (beyond > 0) & (evidence > _LULL_EVIDENCE) & (share > _LULL_SHARE / 2)
    if not lasting.any() or np.cumsum(weight * (share - _SHARE_GONE_ON_RETURN))[:ABSENCE_DAYS].min() < -1:
        return None
    return gone.size - 1 - int(np.where(lasting, beyond, 0).argmax()), gone.size


@kernel
def _shares_lost(actual: Floats, expected: Floats, sd: Floats, gone: Floats) -> tuple[Floats, Floats]:
    """Return each day's weight (its squared signal-to-noise ratio) and the share of `gone` that it lacks."""
    weight, share = np.empty(gone.size), np.empty(gone.size)
    for day in range(gone.size):
        doubt, telling = _MODEL_ERROR * gone[day], gone[day] > _LEAST_SHARE_OF_LOAD * expected[day]
        weight[day] = telling * gone[day] * gone[day] / (sd[day] * sd[day] + doubt * doubt + 1e-30)
        share[day] = min(max((expected[day] - actual[day]) / (gone[day] + 1e-12), -0.5), 1.25)
    return weight, share


def _unoccupied(kwh: Floats, standby_kwh: float) -> bool:
    """Return whether the readings are flat enough, or low enough, to show that nobody is home."""
    low_kwh, middle_kwh, high_kwh = quantiles(kwh[~np.isnan(kwh)], 0.15, 0.5, 0.85)
    return high_kwh - low_kwh < _STILL * middle_kwh or middle_kwh < standby_kwh


def _best_run(values: Floats) -> tuple[int, int]:
    """Return the start and stop indices of the run of values with the largest sum."""
    totals = np.append(0, np.cumsum(values))
    stop = int((totals - np.minimum.accumulate(totals)).argmax())
    return stop - int(totals[stop::-1].argmin()), stop
