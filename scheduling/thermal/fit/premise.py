"""Fitting one premise's model, from its raw readings to a `ThermalModel`."""

import numpy as np

from scheduling.thermal.changes.absences import daily_sd
from scheduling.thermal.changes.household import separate
from scheduling.thermal.changes.outages import NearZero, find_outages
from scheduling.thermal.checks.scores import band_scale
from scheduling.thermal.conditions import Bools, Conditions, Floats
from scheduling.thermal.findings import DEAD_METER, latest_of_each
from scheduling.thermal.fit.em import fit_chain
from scheduling.thermal.model.adjustment import fit_adjustment
from scheduling.thermal.model.chain import outlook
from scheduling.thermal.model.comfort import MildNights, fit_comfort
from scheduling.thermal.model.signature import fit_signature
from scheduling.thermal.model.thermal_model import FitRecord, ThermalModel
from scheduling.thermal.readings import as_readings, fenced, fences, quantiles, stuck
from scheduling.thermal.sunshine import sunshine_share

MIN_HOURS = 12 * 24


class CannotFitError(ValueError):
    """The premise's history does not support a model. The message is one of a few fixed reasons."""


def fit_premise(kwh: Floats, conditions: Conditions) -> ThermalModel:
    """Fit (T,) hourly readings, NaN in gaps and negative when exporting, or raise `CannotFitError`."""
    readings = as_readings(kwh)
    if readings.shape != (len(conditions),):
        raise ValueError(f"kwh has shape {readings.shape}; the conditions span {len(conditions)} hours")
    near_zero = NearZero.of(readings)
    without_power, faults = find_outages(readings, near_zero)
    usable = _usable(readings, without_power, conditions)
    lowest_kwh, highest_kwh = fences(readings[usable])
    believed = np.where(usable, fenced(readings, lowest_kwh, highest_kwh), np.nan)
    home = separate(believed, conditions, least_hours=MIN_HOURS)
    usable = ~np.isnan(home.own_kwh)
    mean_kwh, sd_kwh = float(home.own_kwh[usable].mean()), float(home.own_kwh[usable].std())
    if sd_kwh < 1e-6:
        raise CannotFitError("stuck meter")
    load = (home.own_kwh - mean_kwh) / sd_kwh

    fit = fit_chain(load, conditions)
    expected = outlook(fit.chain, conditions)
    adjustment = fit_adjustment(load - expected.mean, conditions)
    error, variance = adjustment.error[usable], expected.variance[usable]
    filled = np.where(usable, load, expected.mean + adjustment.fitted)
    cooling, heating = arms = fit_signature(filled, adjustment.weight, conditions)
    (floor,) = quantiles(load[usable], 0.01)
    # Generation is only estimated, so a home with panels shows its true floor in the dark.
    dark = usable & (home.panels.usual_kwh[conditions.clock_hour] == 0)
    (dark_floor,) = quantiles(load[dark if dark.any() else usable], 0.01)
    cold_f, hot_f = quantiles(conditions.soaked_f[usable], 0.03, 0.97)
    exposure = conditions.exposed_to
    comfort = fit_comfort(
        fit.chain,
        adjustment.coefficients,
        arms,
        seen_f=(cold_f, hot_f),
        floor=dark_floor,
        zero=-mean_kwh / sd_kwh,
        nights=MildNights.of(load, conditions),
        exposure=exposure,
    )

    record = FitRecord(
        mean_kwh=mean_kwh,
        sd_kwh=sd_kwh,
        lowest_kwh=lowest_kwh,
        highest_kwh=highest_kwh,
        floor=floor,
        comfort_f=comfort.temp_f,
        typical_sd=float(np.sqrt(variance.mean())),
        band_scale=float(band_scale(error, variance)),
        r_squared=float(1 - (error**2).mean()),
        hours=float(usable.sum()),
        iterations=float(fit.iterations),
        converged=float(fit.converged),
        coldest_f=float(conditions.temp_f[usable].min()),
        hottest_f=float(conditions.temp_f[usable].max()),
        unseen_thermal=comfort.unseen,
        night_thermal=comfort.at_night,
        least_baseload=comfort.least,
        daily_sd_kwh=sd_kwh * daily_sd(adjustment.error),
        lasting_zero_kwh=near_zero.lasting_kwh,
        brief_zero_kwh=near_zero.brief_kwh,
        sunshine_share=sunshine_share(conditions, among=usable),
        set_aside_hours=float((conditions.known & ~np.isnan(readings) & ~usable).sum()),
    )
    findings = latest_of_each([*faults, *home.findings])
    household = home.panels, home.charging, findings
    return ThermalModel(fit.chain, adjustment.coefficients, cooling, heating, record, *household, exposure)


def _usable(readings: Floats, without_power: Bools, conditions: Conditions) -> Bools:
    """Return a (T,) mask of the hours to fit on, or raise `CannotFitError` if they are too few."""
    read = ~np.isnan(readings)
    if read.sum() < MIN_HOURS:
        raise CannotFitError("too little history")
    moving = read & ~stuck(readings) & ~without_power
    if moving.sum() < MIN_HOURS:
        raise CannotFitError("stuck meter" if readings[read & ~moving & ~without_power].any() else DEAD_METER)
    usable = moving & conditions.known
    if usable.sum() < MIN_HOURS:
        raise CannotFitError("no weather for its readings")
    return np.asarray(usable)
