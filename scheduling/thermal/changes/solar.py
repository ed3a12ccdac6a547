"""Detecting rooftop solar, and separating its generation from the home's use."""

from dataclasses import dataclass, field

import numpy as np

from scheduling.thermal.conditions import Bools, Conditions, Floats, smooth
from scheduling.thermal.days import all_day_zero, best_step, by_day, degree_days
from scheduling.thermal.readings import quantiles
from scheduling.thermal.regression import Design, Term
from scheduling.thermal.sketch import broad_terms, hourly_levels
from scheduling.thermal.sunshine import clearness, daylight, likely_sun, sun_arc

_MIDDAY_HOURS = (9, 15)
_DIP_KWH = 0.03
"""A midday reading below this may show solar. It is above zero because some meters count imports only."""
_FEWEST_DIPS = 3
_LEAST_SHARE_OF_DAYS = 0.08
_STEP_SDS = 4.0
_DAYS_AROUND_STEP = 10
_FEWEST_SUNLIT_HOURS = 30
_LATELY_HOURS = 21 * 24
_SEASON_HOURS = 60 * 24
_WARMING_F = 12.0
"""Full sun through the windows loads the equipment at once, like outdoor air this much warmer. A meter cannot
distinguish that from smaller panels, so the value is assumed."""
_UNSEEN_CLOUD = 2.0
"""The noise that unknown sunshine adds to a reading at noon, in usual standard deviations."""
_GUESSED, _MEASURED = slice(-6, -3), slice(-3, None)
"""The design's terms for the panels where sunshine is unknown, and where it is measured."""
_LOCAL_CLOUD = 0.1
"""The relative error of the station's sunshine at a roof."""


@dataclass(frozen=True, eq=False)
class Panels:
    """A home's recent solar generation. Each array is (24,), by clock hour."""

    per_sun: Floats = field(default_factory=all_day_zero)
    """kWh per kW/m²; all zero if the sunshine was unknown."""
    usual_kwh: Floats = field(default_factory=all_day_zero)
    per_clearness: Floats = field(default_factory=all_day_zero)
    variance: Floats = field(default_factory=all_day_zero)
    """The variance of generation, in kWh², in an hour whose sunshine is unknown."""

    @property
    def found(self) -> bool:
        return bool(np.count_nonzero(self.usual_kwh))

    def guessed(self, conditions: Conditions) -> Bools:
        """Return a (T,) mask of the generating hours that cannot be estimated from measured sunshine."""
        unknown = np.isnan(conditions.sun) | (not self.per_sun.any())
        return np.asarray(unknown & (self.usual_kwh[conditions.clock_hour] > 0))

    def generation(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """Return the (T,) mean generation in kWh and its (T,) variance."""
        if not self.found:
            return np.zeros(len(conditions)), np.zeros(len(conditions))
        hour, guessed = conditions.clock_hour, self.guessed(conditions)
        known_kwh = self.per_sun[hour] * np.nan_to_num(conditions.sun)
        guess_kwh = np.maximum(
            self.usual_kwh[hour] + self.per_clearness[hour] * conditions.once(clearness), 0
        )
        return (
            np.where(guessed, guess_kwh, known_kwh),
            np.where(guessed, self.variance[hour], (_LOCAL_CLOUD * known_kwh) ** 2),
        )

    @classmethod
    def of(cls, generated_kwh: Floats, conditions: Conditions, *, sunlit: bool) -> "Panels":
        """Estimate the panels from generation in the first hours of `conditions`, NaN where unknown."""
        read = np.flatnonzero(~np.isnan(generated_kwh))
        kwh, hour, clear = generated_kwh[read], conditions.clock_hour[read], conditions.once(clearness)[read]
        weight = 0.25 ** ((read[-1] - read) / _LATELY_HOURS)

        def hourly(values: Floats) -> Floats:
            return np.bincount(hour, weight * values, 24) / (np.bincount(hour, weight, 24) + 1e-30)

        usual_kwh = hourly(kwh)
        hint, beyond = usual_kwh[hour] * clear, kwh - usual_kwh[hour]
        pull = max((weight * hint * beyond).sum() / ((weight * hint**2).sum() + 1e-30), 0)
        sun = sunlit * np.nan_to_num(conditions.sun[read])
        per_sun = hourly(kwh * sun) / (hourly(sun**2) + 1e-6)
        return cls(per_sun, usual_kwh, pull * usual_kwh, hourly((beyond - pull * hint) ** 2))


def dips(kwh: Floats, conditions: Conditions) -> Bools:
    """Return a (days,) mask of the days with a midday reading near or below 0, and well below night's."""
    midday, dark = conditions.once(_midday_and_dark, kwh.size)
    if not np.count_nonzero(kwh < _DIP_KWH) or (at_night := kwh[dark & ~np.isnan(kwh)]).size < 24:
        return np.zeros(kwh.size // 24, np.bool_)
    (low_kwh,) = quantiles(at_night, 0.02)
    return np.asarray(by_day(midday & (kwh < min(low_kwh - 0.6 * abs(low_kwh), _DIP_KWH))).any(axis=1))


def find_solar(kwh: Floats, conditions: Conditions) -> int | None:
    """Return the hour from which (T,) readings show solar: zero if all along, None if they show none."""
    dipped = dips(kwh, conditions)
    if dipped.sum() < _FEWEST_DIPS:
        return None
    midday, dark = (by_day(part & ~np.isnan(kwh)) for part in conditions.once(_midday_and_dark, kwh.size))
    read = np.asarray(midday.any(axis=1) & dark.any(axis=1))

    def mean(hourly: Floats, hours: Bools) -> Floats:
        return np.asarray(np.where(hours, by_day(hourly), 0).sum(axis=1) / np.maximum(hours.sum(axis=1), 1))

    # Heating hides old panels in winter and cooling hides them in summer, so panels count as new only if the
    # midday trough deepens abruptly.
    trough, sun = mean(kwh, dark) - mean(kwh, midday), mean(conditions.sun, midday)
    sun = sun if np.isfinite(sun).all() else np.ones(sun.size)
    step = best_step(trough, np.vstack([conditions.once(degree_days, kwh.size), sun]), sun, read)
    start = 0
    if step.sds > _STEP_SDS and dipped[: max(step.day - 3, 0)].sum() <= 0.01 * step.day:
        before = np.flatnonzero(read[: step.day])[-_DAYS_AROUND_STEP:]
        after = step.day + np.flatnonzero(read[step.day :])[:_DAYS_AROUND_STEP]
        if trough[after].mean() - trough[before].mean() > 0.5 * step.size * sun[after].mean():
            start = step.day
    if dipped[start:].sum() < max(_LEAST_SHARE_OF_DAYS * read[start:].sum(), 1):
        return None
    return kwh.size % 24 + 24 * start if start else 0


def separate_solar(kwh: Floats, conditions: Conditions, start: int) -> tuple[Floats, Panels]:
    """Return the (T,) kWh generated from hour `start` on, and the panels.

    Where sunshine is unknown, generation is the load that the weather implies less the meter's reading.
    """
    read, fitted = ~np.isnan(kwh), np.arange(kwh.size) >= start
    by_daylight, known = conditions.once(daylight), ~np.isnan(conditions.sun)
    sunlit = (read & fitted & known & by_daylight).sum() >= _FEWEST_SUNLIT_HOURS
    unseen = fitted & by_daylight & ~(known & sunlit)

    design = conditions.once(_design)
    present = np.ones(design.value.shape)
    present[:, _GUESSED], present[:, _MEASURED] = unseen[:, None], (fitted & sunlit)[:, None]
    design = Design(design.column, design.value * present, design.ridge)
    weight = read / (1 + unseen * (_UNSEEN_CLOUD * conditions.once(sun_arc)) ** 2)
    coefficients = design.fit(kwh, weight)
    present[:, _GUESSED] = present[:, _MEASURED] = 0
    use_kwh = Design(design.column, design.value * present, design.ridge).predict(coefficients)
    generated_kwh = np.maximum(use_kwh - np.where(unseen, kwh, design.predict(coefficients)), 0)
    return generated_kwh, Panels.of(np.where(read & fitted, generated_kwh, np.nan), conditions, sunlit=sunlit)


def _design(conditions: Conditions) -> Design:
    """Return a design with the load's terms, then the `_GUESSED` terms, then the `_MEASURED` terms."""
    hour, sun = conditions.clock_hour, np.nan_to_num(conditions.sun)
    arc = conditions.once(sun_arc)
    absorbed = smooth(np.append(0, sun[:-1]), 2.0, 0.0)
    warm = np.clip((conditions.soaked_f - 55) / 15, 0, 1)
    season = np.arange(len(conditions))[::-1] // _SEASON_HOURS
    terms = [
        *broad_terms(conditions, _WARMING_F * conditions.once(likely_sun)),
        hourly_levels(conditions),
        Term(np.maximum(conditions.felt_f - 65, 0) / 10, ridge=10, level=hour // 3, size=8),
        Term(absorbed * warm, ridge=0.5),
        Term(absorbed * (1 - warm), ridge=0.5),
        Term(arc, ridge=0.01, level=season, size=season[0] + 1),
        Term(arc * (hour - 12.5) / 5, ridge=1),
        Term(arc * conditions.once(clearness), ridge=0.1),
        Term(sun, ridge=0.01),
        Term(sun * (hour - 12.5) / 5, ridge=3),
        Term(sun, ridge=10, level=season, size=season[0] + 1),
    ]
    return Design.of(terms, len(conditions))


def _midday_and_dark(conditions: Conditions, hours: int) -> tuple[Bools, Bools]:
    hour = conditions.clock_hour[:hours]
    return (hour >= _MIDDAY_HOURS[0]) & (hour <= _MIDDAY_HOURS[1]), (hour < 6) | (hour > 20)
