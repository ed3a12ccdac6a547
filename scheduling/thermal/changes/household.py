"""Separating a home's own load from solar generation, a new car's charging and absences."""

from dataclasses import dataclass

import numpy as np

from scheduling.thermal.changes.absences import ABSENCE_DAYS, hours_of, past_absences, worth_reporting
from scheduling.thermal.changes.cars import Charging, separate_car
from scheduling.thermal.changes.solar import Panels, find_solar, separate_solar
from scheduling.thermal.conditions import Conditions, Floats
from scheduling.thermal.findings import EMPTY_HOME, NEW_CAR, NEW_SOLAR, Finding


@dataclass(frozen=True)
class Household:
    own_kwh: Floats
    """(T,) the load with solar generation added back; NaN in gaps and in the hours left out."""
    panels: Panels
    charging: Charging
    findings: list[Finding]


def separate(kwh: Floats, conditions: Conditions, *, least_hours: int) -> Household:
    """Split (T,) screened readings into the home's own load, panels, charging and findings.

    Charging hours or an absence stay in if removing them would leave fewer than `least_hours` readings.
    """
    own_kwh, panels, findings = kwh.copy(), Panels(), []
    if (start := find_solar(kwh, conditions)) is not None:
        generated_kwh, panels = separate_solar(kwh, conditions, start)
        own_kwh += generated_kwh
        if start > 0:
            findings.append(Finding(NEW_SOLAR, kwh.size - start))

    start, charges, charging = separate_car(own_kwh, conditions)
    if start is not None and np.isfinite(own_kwh[~charges]).sum() >= least_hours:
        own_kwh[charges] = np.nan
        findings.append(Finding(NEW_CAR, kwh.size - start))
    else:
        charging = Charging()

    for absence in past_absences(own_kwh, conditions):
        over = absence.until_hours_ago > 24 * ABSENCE_DAYS
        if over and absence.kind != EMPTY_HOME and not worth_reporting(absence):
            continue  # Such lulls are part of how the home behaves.
        away = hours_of(absence, kwh.size)
        if np.isfinite(own_kwh[~away]).sum() >= least_hours:
            own_kwh[away] = np.nan
            if worth_reporting(absence):
                findings.append(absence)
    return Household(own_kwh, panels, charging, findings)
