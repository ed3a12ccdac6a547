"""A quick regression of load on the weather: the baseline for detecting panels, a car or an absence."""

from dataclasses import dataclass

import numpy as np

from scheduling.thermal.conditions import Bools, Conditions, Floats
from scheduling.thermal.regression import Design, Term


@dataclass(frozen=True)
class Sketch:
    """A home's expected load and the thermal part of it, each (T,) in kWh."""

    expected_kwh: Floats
    thermal_kwh: Floats


def sketch(kwh: Floats, used: Bools, conditions: Conditions, *, by_hour: bool) -> Sketch:
    """Fit the hours `used` of (T,) readings, with or without a level for each clock hour."""
    design = conditions.once(_design, by_hour)
    coefficients = design.fit(kwh, used.astype(float))
    expected_kwh = design.predict(coefficients)
    levels_kwh = coefficients[-24:][conditions.clock_hour] if by_hour else 0
    return Sketch(expected_kwh, np.maximum(expected_kwh - coefficients[0] - levels_kwh, 0))


def broad_terms(conditions: Conditions, warmer_f: Floats | float = 0.0) -> list[Term]:
    """Return a constant term, then cooling and heating degree terms in tens of °F."""
    felt, soaked = (conditions.felt_f + warmer_f) / 10, conditions.soaked_f / 10
    degrees = np.maximum([felt - 6.5, felt - 7.5, soaked - 6.5, 6.0 - felt, 4.0 - felt, 6.0 - soaked], 0)
    return [Term(1.0, ridge=1e-3), *(Term(side, ridge=3) for side in degrees)]


def hourly_levels(conditions: Conditions) -> Term:
    return Term(1.0, ridge=3, level=conditions.clock_hour, size=24)


def _design(conditions: Conditions, by_hour: bool) -> Design:
    levels = [hourly_levels(conditions)] if by_hour else []
    return Design.of([*broad_terms(conditions), *levels], len(conditions))
