"""Detecting faults and changes in a home from the 28 days of readings before a forecast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scheduling.thermal.changes.absences import find_absence, has_ended, hours_of, worth_reporting
from scheduling.thermal.changes.cars import Charging, find_car
from scheduling.thermal.changes.outages import find_outages
from scheduling.thermal.changes.solar import Panels, dips
from scheduling.thermal.conditions import RECENT_HOURS, Bools, Conditions, Floats
from scheduling.thermal.findings import (
    DEAD_METER,
    EMPTY_HOME,
    IDLE_HVAC,
    NEW_CAR,
    NEW_SOLAR,
    Finding,
    latest_of_each,
)
from scheduling.thermal.model.thermal_model import ThermalModel
from scheduling.thermal.readings import as_readings, fenced, stuck
from scheduling.thermal.sketch import Sketch
from scheduling.thermal.sunshine import daylight, sunshine_share

SILENT_METER = f"no readings in the last {RECENT_HOURS // 24} days"
"""The reason given for a home that has stopped reporting. Its forecast is still usable."""

_RECENT = slice(RECENT_HOURS)
_ARRAYS = ("metered_kwh", "own_kwh", "added_kwh", "solar_variance", "car_variance", "idle")


@dataclass(frozen=True)
class Recent:
    """A home's recent state. Readings are (RECENT_HOURS,), NaN where missing or no longer representative."""

    metered_kwh: Floats
    own_kwh: Floats
    """The readings with solar generation added back and charging hours left out."""
    added_kwh: Floats
    """(T,) the car's expected charging less the panels' generation."""
    solar_variance: Floats
    car_variance: Floats
    """(T,) each, in kWh²."""
    findings: tuple[Finding, ...]
    reason: str | None
    """Why the home should not be scheduled."""
    idle: Bools
    """(T,) true from the start of an absence or idle period that is still going on."""

    @classmethod
    def stacked(cls, homes: Sequence["Recent"]) -> "Recent":
        """Stack the homes' arrays with one row for each home. Findings and reasons are dropped."""
        arrays = {name: np.array([vars(home)[name] for home in homes]) for name in _ARRAYS}
        return cls(**arrays, findings=(), reason=None)


def read_recent(
    model: ThermalModel, recent_kwh: Floats, conditions: Conditions, expected_kwh: Floats, thermal_kwh: Floats
) -> Recent:
    """Find faults and changes by comparing readings with the (RECENT_HOURS,) expected and thermal load."""
    kwh, findings, reason = _screened(model, recent_kwh, conditions)
    panels, charging = model.panels, model.charging

    if not panels.found and (start := _first_dip(kwh, conditions)) is not None:
        lacking_kwh = np.maximum(expected_kwh - kwh, 0) * conditions.once(daylight)[_RECENT]
        lacking_kwh[:start] = np.nan
        read = np.pad(~np.isnan(lacking_kwh), (0, len(conditions) - RECENT_HOURS))
        panels = Panels.of(lacking_kwh, conditions, sunlit=sunshine_share(conditions, among=read) > 0.9)
        findings.append(Finding(NEW_SOLAR, RECENT_HOURS - start))
    generated_kwh, solar_variance = panels.generation(conditions)
    _forget_before(NEW_SOLAR, [*model.findings, *findings], kwh, generated_kwh)
    own_kwh = kwh + generated_kwh[_RECENT]

    if not charging.found and (start := find_car(own_kwh - expected_kwh, conditions)) is not None:
        charging = Charging.of(own_kwh - expected_kwh, conditions, start)
        if charging.found:
            findings.append(Finding(NEW_CAR, RECENT_HOURS - start))
    charged_kwh = charging.mean_kwh[conditions.clock_hour]
    if charging.found:
        own_kwh[charging.hours(own_kwh - expected_kwh, conditions)] = np.nan
        _forget_before(NEW_CAR, [*model.findings, *findings], kwh, charged_kwh)

    seen_kwh = np.where(panels.guessed(conditions)[_RECENT], np.nan, own_kwh) if panels.found else own_kwh
    absence = _absence(model, seen_kwh, Sketch(expected_kwh, thermal_kwh))
    idle = np.zeros(len(conditions), np.bool_)
    if absence is not None:
        if worth_reporting(absence):
            findings.append(absence)
        if absence.until_hours_ago == 0:
            idle[RECENT_HOURS - absence.since_hours_ago :] = True
            reason = reason or absence.kind
        else:
            over = hours_of(absence, RECENT_HOURS)
            kwh[over] = own_kwh[over] = np.nan
    return Recent(
        metered_kwh=kwh,
        own_kwh=own_kwh,
        added_kwh=charged_kwh - generated_kwh,
        solar_variance=solar_variance,
        car_variance=charging.variance[conditions.clock_hour],
        findings=latest_of_each(findings),
        reason=reason,
        idle=idle,
    )


def _screened(
    model: ThermalModel, recent_kwh: Floats, conditions: Conditions
) -> tuple[Floats, list[Finding], str | None]:
    """Return the screened readings, the meter's faults, and a reason not to schedule the home or None."""
    kwh, record = as_readings(recent_kwh), model.record
    repeating, (read,) = stuck(kwh), (kwh == kwh).nonzero()
    without_power, findings = find_outages(kwh, record.near_zero)
    reason = None
    if read.size == 0:
        reason = SILENT_METER
    elif repeating[read[-1]]:
        reason = "stuck meter" if kwh[read[-1]] else DEAD_METER
    elif findings and (findings[-1].kind, findings[-1].until_hours_ago) == (DEAD_METER, 0):
        reason = DEAD_METER
    kwh[repeating | without_power | ~conditions.known[_RECENT]] = np.nan
    return fenced(kwh, record.lowest_kwh, record.highest_kwh), findings, reason


def _absence(model: ThermalModel, kwh: Floats, usual: Sketch) -> Finding | None:
    """Return the recent absence, if any. One that was ongoing at the fit lasts until a return is seen."""
    record = model.record
    standby_kwh = record.mean_kwh + record.sd_kwh * min(record.least_baseload, record.floor)
    absence = find_absence(kwh, usual, record.daily_sd_kwh, standby_kwh)
    if absence is not None and absence.until_hours_ago == 0 and not worth_reporting(absence):
        absence = None
    if absence is None or absence.until_hours_ago > 0:
        for earlier in model.findings:
            lasted = earlier.kind in (EMPTY_HOME, IDLE_HVAC) and earlier.until_hours_ago == 0
            if lasted and not has_ended(earlier, kwh, usual, record.daily_sd_kwh, standby_kwh):
                return Finding(earlier.kind, min(earlier.since_hours_ago, RECENT_HOURS))
    return absence


def _first_dip(kwh: Floats, conditions: Conditions) -> int | None:
    """Return the first hour of the first day with a midday dip, or None if dips since then are rare.

    There must be dips on at least two days, and on 40% of the days from the first.
    """
    (dipped,) = dips(kwh, conditions).nonzero()
    if dipped.size < 2 or dipped.size < 0.4 * (RECENT_HOURS // 24 - dipped[0]):
        return None
    return 24 * int(dipped[0])


def _forget_before(kind: str, findings: list[Finding], kwh: Floats, own_kwh: Floats) -> None:
    """Set `kwh` to NaN before the panels or car arrived, in the hours where their `own_kwh` is positive.

    A model's findings count from the end of its history, so for those the blanking runs late by its age.
    """
    for found in findings:
        if found.kind == kind:
            kwh[(own_kwh[_RECENT] > 0) & (np.arange(RECENT_HOURS, 0, -1) > found.since_hours_ago)] = np.nan
