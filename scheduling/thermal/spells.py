"""Spells in which a home stands empty or leaves its cooling or heating off."""

from dataclasses import dataclass

import numpy as np

from scheduling.thermal.conditions import Bools, Conditions, Floats
from scheduling.thermal.days import by_day, daily_mean
from scheduling.thermal.findings import EMPTY_HOME, IDLE_HVAC, Finding
from scheduling.thermal.readings import quantiles
from scheduling.thermal.regression import Design, Term

SPELL_DAYS = 7
"""Tracking follows anything shorter."""

_LONGEST_HOLIDAY_DAYS = 20
_FEWEST_HOURS_A_DAY = 6
_FEWEST_USUAL_DAYS = 14
_MOST_SPELLS = 3
_SUSPECT_SDS = 4.0
_EVIDENCE = 5.0
_EVIDENCE_OF_RETURN = 3.0
_LEAST_SHARE_GONE = 0.7
_LEAST_SHARE_OF_LOAD = 0.25
"""Habits alone move a home by less, so a day with less to lose says nothing."""
_MODEL_ERROR = 0.25
"""The relative error of what a home is expected to lose, which limits the say of any one day."""


@dataclass(frozen=True)
class DailyLoad:
    """Each (days,), a mean over the day's readings."""

    actual: Floats
    expected: Floats
    thermal: Floats
    sd: Floats
    """Of `actual` on a usual day; infinite on a day not read."""
    standby: float
    """What the home uses with nobody in."""


def find_spell(days: DailyLoad) -> Finding | None:
    """The clearest spell, preferring one that still lasts."""
    count = days.actual.size
    occupied = np.maximum(days.expected - days.standby, 0)
    spans = [span for gone in (days.thermal, occupied) if (span := _span(days, gone))]
    if not spans:
        return None
    start, stop = max(spans, key=lambda span: (span[1] == count, span[1] - span[0]))
    inside = start + np.flatnonzero(np.isfinite(days.sd[start:stop]))
    left = (days.actual[inside] - days.standby).sum()
    empty = left < 0.35 * (occupied - days.thermal)[inside].sum() or left < 0.1 * occupied[inside].sum()
    return Finding(EMPTY_HOME if empty else IDLE_HVAC, 24 * (count - start), 24 * (count - stop))


def worth_reporting(spell: Finding) -> bool:
    """A holiday from which the household has returned is no change."""
    days = (spell.since_hours_ago - spell.until_hours_ago) // 24
    return spell.until_hours_ago == 0 or days > _LONGEST_HOLIDAY_DAYS


def recent_spell(
    load: Floats, expected: Floats, thermal: Floats, daily_sd: float, standby: float
) -> Finding | None:
    """From hourly readings, NaN in gaps, and what a model that knows the home as usual expects of them."""
    read = ~np.isnan(by_day(load))
    hours = np.maximum(read.sum(axis=1), 1)
    means = np.where(read, [by_day(load), by_day(expected), by_day(thermal)], 0).sum(axis=2) / hours
    sd = np.where(hours >= _FEWEST_HOURS_A_DAY, daily_sd * (24 / hours) ** 0.25, np.inf)
    return find_spell(DailyLoad(means[0], means[1], means[2], sd, standby))


def past_spells(kwh: Floats, conditions: Conditions) -> list[Finding]:
    """From (T,) readings alone: each suspect stretch is judged by a signature fitted on the other days."""
    hours_read = ~np.isnan(by_day(kwh))
    usual = hours_read.sum(axis=1) >= _FEWEST_HOURS_A_DAY
    actual, felt_f = daily_mean(kwh, hours_read), daily_mean(conditions.felt_f, hours_read)
    degrees = np.maximum([felt_f - 64, felt_f - 72, 60 - felt_f, 50 - felt_f], 0)
    terms = [Term(1.0, ridge=1e-6), *map(Term, degrees, (3, 100, 3, 100))]
    design = Design.of(terms, usual.size)
    spells: list[Finding] = []

    def judged(on: Bools) -> tuple[Floats, float, float]:
        coefficients = design.fit(actual, on.astype(float))
        expected = design.predict(coefficients)
        return expected, coefficients[0], daily_sd((actual - expected)[on])

    while len(spells) < _MOST_SPELLS and usual.sum() >= _FEWEST_USUAL_DAYS + SPELL_DAYS:
        expected, _, sd = judged(usual)
        short = usual * (expected - actual) / sd
        start, stop = _best_run(np.minimum(short, 3) - 0.5 * usual)
        if short[start:stop].sum() <= _SUSPECT_SDS * np.sqrt(stop - start):
            break
        standby = quantiles(kwh[~np.isnan(kwh)], 0.02)[0]
        suspect = _between(start, stop, usual.size)
        # The second look is against a signature that the spell no longer bends.
        for _ in range(2):
            if (usual & ~suspect).sum() < _FEWEST_USUAL_DAYS:
                return spells
            expected, mild, sd = judged(usual & ~suspect)
            thermal = np.maximum(expected - max(mild, standby), 0)
            found = find_spell(DailyLoad(actual, expected, thermal, np.where(usual, sd, np.inf), standby))
            if found is None:
                return spells
            spell = found
            start, stop = (usual.size - ago // 24 for ago in (spell.since_hours_ago, spell.until_hours_ago))
            suspect = _between(start, stop, usual.size)
        spells.append(spell)
        usual &= ~suspect
    return spells


def daily_sd(errors: Floats) -> float:
    """The standard deviation of daily errors, little moved by holidays."""
    return quantiles(np.abs(errors), 0.68)[0] + 1e-12


def _span(days: DailyLoad, gone: Floats) -> tuple[int, int] | None:
    """The days on which the home lost most of `gone`, if they are enough and the evidence is."""
    lost, telling = days.expected - days.actual, gone > _LEAST_SHARE_OF_LOAD * days.expected
    weight = telling * gone**2 / (days.sd**2 + (_MODEL_ERROR * gone) ** 2 + 1e-30)
    share = np.clip(lost / (gone + 1e-12), -0.5, 1.25)
    # The log-likelihood ratio of a share of one against a share of zero.
    evidence = weight * (share - 0.5)
    lately = np.cumsum(evidence[::-1])
    spans = [_best_run(evidence)]
    if lately[: lately.argmax() + 1].min() > -_EVIDENCE_OF_RETURN:
        spans.insert(0, (lost.size - 1 - int(lately.argmax()), lost.size))
    for start, stop in spans:
        inside = slice(start, stop)
        if (
            stop - start >= SPELL_DAYS
            and (weight[inside] > 1).sum() >= max(SPELL_DAYS - 2, 0.4 * np.isfinite(days.sd[inside]).sum())
            and evidence[inside].sum() > _EVIDENCE
            and (weight * share)[inside].sum() > _LEAST_SHARE_GONE * weight[inside].sum()
        ):
            return start, stop
    return None


def _best_run(values: Floats) -> tuple[int, int]:
    """Where the run with the largest sum starts and stops."""
    totals = np.append(0, np.cumsum(values))
    stop = int((totals - np.minimum.accumulate(totals)).argmax())
    return stop - int(totals[stop::-1].argmin()), stop


def _between(start: int, stop: int, days: int) -> Bools:
    return (np.arange(days) >= start) & (np.arange(days) < stop)
