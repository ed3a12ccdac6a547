"""A regression of the chain's residuals on the weekly pattern, thermal mass, sunshine and curvature.

EM fits the chain to predict one hour ahead. A day ahead only the expected load matters, and this corrects it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scheduling.thermal.conditions import RECENT_HOURS, Conditions, Floats, running_mean, smooth
from scheduling.thermal.model.chain import Chain, Outlook, outlook
from scheduling.thermal.regression import Design, Term
from scheduling.thermal.sketch import broad_terms
from scheduling.thermal.sky import mean_f
from scheduling.thermal.sunshine import brightness, extra_rise

PLAIN_COEFFICIENTS, EXPOSURE_COEFFICIENTS = 207, 5
"""The number of coefficients of every model, and how many more one has that follows the wind."""
_DRIFT_KNOT_HOURS = 14 * 24
_ODD_DAY_SPREAD = 3.0
"""A day whose mean residual is this many times the median day's, in size, gets half the weight."""


@dataclass(frozen=True)
class Adjustment:
    coefficients: Floats
    fitted: Floats
    """(T,) the fitted values, which are defined in gaps too."""
    error: Floats
    """(T,) what is still unexplained."""
    weight: Floats
    """(T,) zero in gaps, and small on odd days such as holidays."""


def expected_loads(
    chains: Sequence[Chain], coefficients: Sequence[Floats], conditions: Conditions, start: int = 0
) -> Outlook:
    """Return n homes' standardised outlooks, with each chain's mean corrected by its adjustment.

    The mean and variance are (n, T - start), from hour `start` on. The occupancy covers only future hours: it
    begins at `max(start, RECENT_HOURS)`.
    """
    plain = [outlook(chain, conditions) for chain in chains]
    return Outlook(
        np.array([own.occupancy[max(start, RECENT_HOURS) :] for own in plain]),
        np.array([own.mean[start:] for own in plain])
        + conditions.once(_design).predict(np.array(coefficients), start),
        np.array([own.variance[start:] for own in plain]),
    )


def fit_adjustment(residual: Floats, conditions: Conditions) -> Adjustment:
    """Regress (T,) standardised residuals, NaN in gaps.

    A level that drifts from fortnight to fortnight is fitted alongside, so that a change of habits is not
    taken for a response to the season. Forecasts carry on from its last value.
    """
    design, read = conditions.once(_design_with_drift), ~np.isnan(residual)
    coarse = conditions.once(_coarse_design)
    oddness = np.abs(running_mean(residual - coarse.predict(coarse.fit(residual, read * 1.0)), 24))
    weight = read / (1 + (oddness / (_ODD_DAY_SPREAD * np.median(oddness[read]) + 1e-9)) ** 2)
    with_drift = design.fit(residual, weight)
    fitted = design.predict(with_drift)

    lasting = conditions.once(_design)
    coefficients = with_drift[: lasting.ridge.size]
    drift = fitted - lasting.predict(coefficients)
    coefficients[0] += drift[read][-_DRIFT_KNOT_HOURS:].mean()
    return Adjustment(coefficients, fitted, residual - fitted, weight)


def _design(conditions: Conditions) -> Design:
    return Design.of(_lasting_terms(conditions), len(conditions))


def _design_with_drift(conditions: Conditions) -> Design:
    return Design.of([*_lasting_terms(conditions), *_drift_terms(conditions)], len(conditions))


def _lasting_terms(conditions: Conditions) -> list[Term]:
    terms = [*_calendar_terms(conditions), *_weather_terms(conditions)]
    return terms + _exposure_terms(conditions) if conditions.exposed_to else terms


def _coarse_design(conditions: Conditions) -> Design:
    """Return a small design that is cheap to fit and good enough to tell which days are outliers."""
    weekend = Term(np.where(conditions.weekday >= 5, 1.0, 0.0), ridge=10)
    return Design.of([*broad_terms(conditions), weekend, *_drift_terms(conditions)], len(conditions))


def _drift_terms(conditions: Conditions) -> list[Term]:
    knot, onward = np.divmod(np.arange(len(conditions))[::-1] / _DRIFT_KNOT_HOURS, 1)
    knot = knot.astype(np.int64)
    # Each hour lies between an even knot and an odd one, so the broken line takes two terms.
    return [
        Term(np.where(knot % 2 == odd, 1 - onward, onward), 10, (knot + 1 - odd) // 2, knot[0] // 2 + 2)
        for odd in (0, 1)
    ]


def _calendar_terms(conditions: Conditions) -> list[Term]:
    """Return the terms for the clock hour and the weekday. The constant must come first."""
    hour, weekday = conditions.clock_hour, conditions.weekday
    weekend = np.where(weekday >= 5, 1.0, 0.0)
    return [
        Term(1.0, ridge=1e-3),
        Term(1.0, ridge=10, level=hour, size=24),
        Term(weekend, ridge=10),
        Term(weekend, ridge=10, level=hour, size=24),
        Term(1.0, ridge=100, level=weekday, size=7),
        Term(1.0, ridge=80, level=8 * weekday + hour // 3, size=56),
    ]


def _weather_terms(conditions: Conditions) -> list[Term]:
    """Return the terms for temperature, in tens of °F, and for sunshine."""
    hour, weekend = conditions.clock_hour, conditions.weekday >= 5
    now, felt, soaked = conditions.exposed_f / 10, conditions.felt_f / 10, conditions.soaked_f / 10
    terms = [Term(np.maximum(x, 0), ridge=10) for x in (felt - 6.5, felt - 7.5, felt - 8.5)]
    terms += [Term(np.maximum(x, 0), ridge=10) for x in (6.0 - felt, 4.5 - felt, 3.0 - felt)]
    terms += [
        Term(np.maximum(x, 0), ridge=7) for x in (soaked - 6.2, soaked - 7.2, 6.2 - soaked, 5.0 - soaked)
    ]

    # Stations stamp an hour's temperature at its start or at its end, so the next hour's is a regressor too.
    # A forecast's last hour has no next hour, so this term is zero at 23:00 on every day.
    coming = np.diff(now, append=now[-1]) * (hour != 23)
    sunshine = conditions.once(extra_rise)
    daylight = np.cos(np.minimum(np.abs(hour - 13) / 14, 0.5) * np.pi).round(12)
    terms.append(Term(sunshine * daylight, ridge=15))
    bright = conditions.once(brightness)
    absorbed, stored = smooth(bright, 1.5, 0.0), smooth(bright, 10.0, 0.0)
    terms.append(Term(bright, ridge=3))
    # A day that ends warmer than it began owes its rise to a front, not to the sun.
    air_f = conditions.bridged_f
    front = np.nan_to_num(mean_f(air_f, hour, 20, 23) - mean_f(air_f, hour, 0, 3)) / 10
    change = np.diff(air_f / 10, prepend=air_f[0] / 10)
    warming = smooth(4 * change * ((hour >= 7) & (hour <= 17)), 2.0, 0.0)
    unsteady = smooth(5 * np.abs(np.diff(change, prepend=0)), 2.0, 0.0) * daylight
    for degrees in np.maximum([(felt + soaked) / 2 - 6.5, 6.0 - (felt + soaked) / 2], 0):
        in_season = np.minimum(degrees, 1)
        terms += [
            Term(degrees, ridge=150, level=hour, size=24),
            Term(degrees * weekend, ridge=60, level=hour // 3, size=8),
            Term(in_season * (now - felt), ridge=5),
            Term(in_season * coming, ridge=3),
            Term(in_season * sunshine, ridge=15),
            Term(in_season * sunshine * daylight, ridge=15),
            Term(in_season * front, ridge=10),
            Term(in_season * warming, ridge=10),
            Term(in_season * unsteady, ridge=10),
            Term(in_season * absorbed, ridge=0.7),
            Term(in_season * stored, ridge=0.3),
        ]
    return terms


def _exposure_terms(conditions: Conditions) -> list[Term]:
    """Return the terms for how a home differs from the usual one that `Conditions.exposed_f` assumes."""
    felt, soaked, sun = conditions.felt_f / 10, conditions.soaked_f / 10, conditions.winter_sun
    hot, cold = np.maximum([(felt + soaked) / 2 - 6.5, 6.0 - (felt + soaked) / 2], 0)
    gusts = smooth(10 * conditions.draught, 1.0, 0.0)
    return [
        Term(hot * gusts, ridge=30),
        Term(cold * gusts, ridge=20),
        Term(cold * smooth(sun, 1.0, 0.0), ridge=1),
        Term(cold * smooth(sun, 6.0, 0.0), ridge=0.3),
        # A heat pump loses efficiency as the load grows, so a cold wind costs more than a mild one.
        Term(np.maximum(6.0 - felt, 0) ** 2 / 4, ridge=0.5),
    ]
