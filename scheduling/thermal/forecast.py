"""Tomorrow's load and thermal response, home by home."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scheduling.thermal.adjustment import expected_load
from scheduling.thermal.conditions import Bools, Conditions, Floats, Ints
from scheduling.thermal.findings import Finding
from scheduling.thermal.fleet import RECENT_HOURS, FleetEvidence
from scheduling.thermal.model import FitRecord, ThermalModel
from scheduling.thermal.recent import read_recent
from scheduling.thermal.response import Response, sheddable
from scheduling.thermal.scores import band_scale
from scheduling.thermal.tracking import track

_UNSEEN_MARGIN_F = 5.0
_LONGEST_REPLAYED_LAG_HOURS = 7 * 24
_BAND_PRIOR_HOURS = 72
_HINDSIGHT = 1.04
_HINDSIGHT_HOURS = 40
"""Recent errors flatter a model that was fitted on most of those hours, the more so on a short history."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """One day for n homes. The first four fields are (n, hours, 2): a mean, then a variance."""

    response: Floats
    """kWh/°F; positive cooling, negative heating."""
    baseload: Floats
    thermal: Floats
    load: Floats
    unseen_temperature: Bools
    """(n,) the day is well outside the temperatures that the home was fitted on."""
    reasons: tuple[str | None, ...]
    """(n,) why a home should not be scheduled, or None."""
    evidence: FleetEvidence
    """From the homes without such a reason."""
    findings: tuple[tuple[Finding, ...], ...] = ()
    """(n,) what the recent readings show, counted back from the cut-off."""


@dataclass(frozen=True)
class HomeForecast:
    """One home's day in kWh, each array (hours,)."""

    response: Response
    load: Floats
    thermal: Floats
    load_variance: Floats
    baseload_variance: Floats
    reason: str | None
    evidence: FleetEvidence
    findings: tuple[Finding, ...]


def forecast_homes(
    models: Sequence[ThermalModel], recent_kwh: Floats, conditions: Conditions, *, hours: int, step_f: float
) -> Forecast:
    """Forecast the last `hours` of `conditions` for n homes of one station.

    `recent_kwh`, (n, RECENT_HOURS), ends at the reading cut-off. `conditions` spans those hours, any lag, and
    the day, whose temperatures must be known. `step_f` is the setback at which the response is measured.
    """
    if np.shape(recent_kwh) != (len(models), RECENT_HOURS):
        raise ValueError(f"recent_kwh has shape {np.shape(recent_kwh)}, not {(len(models), RECENT_HOURS)}")
    response, baseload, thermal, load = np.empty((4, len(models), hours, 2))
    reasons, findings, evidence = [], [], FleetEvidence()
    for row, model in enumerate(models):
        home = forecast_home(model, recent_kwh[row], conditions, hours, step_f)
        response[row].T[:] = home.response.mean, home.response.variance
        baseload[row].T[:] = home.load - home.thermal, home.baseload_variance
        thermal[row].T[:] = home.thermal, home.load_variance - home.baseload_variance
        load[row].T[:] = home.load, home.load_variance
        reasons.append(home.reason)
        findings.append(home.findings)
        if home.reason is None:
            evidence += home.evidence
    day_f = conditions.temp_f[-hours:]
    beyond_f = [max(day_f.max() - m.record.hottest_f, m.record.coldest_f - day_f.min()) for m in models]
    unseen = np.array(beyond_f) > _UNSEEN_MARGIN_F
    return Forecast(response, baseload, thermal, load, unseen, tuple(reasons), evidence, tuple(findings))


def forecast_home(
    model: ThermalModel, recent_kwh: Floats, conditions: Conditions, hours: int, step_f: float
) -> HomeForecast:
    """One row of `forecast_homes`."""
    if not step_f > 0:
        raise ValueError("step_f must be above zero")
    known_hours = conditions.once(_known_hours, hours)
    record, recent, day = model.record, slice(RECENT_HOURS), slice(-hours, None)

    expected = expected_load(model.chain, model.adjustment, conditions)
    comfortable = expected_load(model.chain, model.adjustment, conditions.held_at(record.comfort_f))
    warm = (conditions.felt_f + conditions.soaked_f) / 2 > record.comfort_f
    equipped = np.where(warm, model.cooling.detected, model.heating.detected)
    at_comfort = np.maximum(comfortable.mean, record.floor)
    # Only the part that the weather drives can be seen to come and go in the readings.
    driven = equipped * np.maximum(expected.mean - at_comfort, 0)
    thermal = (equipped * np.maximum(expected.mean - record.comfort.baseload(at_comfort, warm), 0))[day]

    expected_kwh = record.mean_kwh + record.sd_kwh * expected.mean[recent]
    now = read_recent(model, recent_kwh, conditions, expected_kwh, record.sd_kwh * driven[recent])
    readings = (now.own_kwh - record.mean_kwh) / record.sd_kwh

    mean, driven = expected.mean - now.idle * driven, ~now.idle * driven
    residual = readings - mean[recent]
    sd = np.sqrt(expected.variance + now.solar_variance / record.sd_kwh**2)
    correction, gain = track(residual, sd, driven, record.typical_sd, conditions.clock_hour, known_hours)
    floor = np.fmin.reduce(np.where(now.solar_variance[recent] > 0, np.nan, readings), initial=record.floor)
    load = np.maximum(mean + correction, floor)
    load_kwh = record.mean_kwh + record.sd_kwh * load + now.added_kwh
    error_kwh = now.metered_kwh - load_kwh[recent]
    spread = (record.sd_kwh * sd) ** 2 + now.car_variance
    variance = spread * _band_scale(error_kwh, spread[recent], record) ** 2

    # Equipment that has lately run less than the model expects has that much less to shed, and no home
    # sheds its way below its floor.
    to_kwh = record.sd_kwh * np.clip(1 + gain[day], 0, 2) * ~now.idle[day]
    headroom_kwh = record.sd_kwh * (load[day] - floor)
    response = sheddable(model, conditions, expected, thermal, step_f)
    shed_kwh = np.clip(response.mean * to_kwh, -headroom_kwh, headroom_kwh)
    most_kwh = record.sd_kwh * (load[day] - min(floor, record.least_baseload))
    thermal_kwh = np.clip(thermal * to_kwh, np.abs(shed_kwh), most_kwh)
    thermal_variance = record.sd_kwh**2 * np.maximum(expected.variance - comfortable.variance, 0)
    baseload_share = 1 - thermal_variance[day] / spread[day]
    return HomeForecast(
        response=replace(response, mean=shed_kwh / step_f),
        load=load_kwh[day],
        thermal=thermal_kwh,
        load_variance=variance[day],
        baseload_variance=variance[day] * np.where(thermal_kwh > 0, baseload_share, 1),
        reason=now.reason,
        evidence=FleetEvidence.of_home(error_kwh, load_kwh[recent], variance[recent]),
        findings=now.findings,
    )


def _known_hours(conditions: Conditions, hours: int) -> Ints:
    """(T,) how many recent hours each hour's forecast may use: all for the day, as of then for the past."""
    first = len(conditions) - hours
    if hours < 1 or first < RECENT_HOURS:
        raise ValueError(
            f"conditions must span {RECENT_HOURS} recent hours, the lag and the day's {hours} hours"
        )
    if not conditions.known[first:].all():
        raise ValueError("every hour of the day needs a temperature")
    hour = np.arange(len(conditions))
    day_start = hour - (hour - first) % 24
    known = np.clip(day_start - min(first - RECENT_HOURS, _LONGEST_REPLAYED_LAG_HOURS), 0, RECENT_HOURS)
    return np.where(hour >= first, RECENT_HOURS, known)


def _band_scale(error: Floats, variance: Floats, record: FitRecord) -> float:
    """The factor on the chain's standard deviation that would lately have made the band hold."""
    read = ~np.isnan(error)
    scale = record.band_scale
    if count := int(read.sum()):
        scale += (band_scale(error[read], variance[read]) - scale) * count / (count + _BAND_PRIOR_HOURS)
    return scale * _HINDSIGHT * (1 + _HINDSIGHT_HOURS / record.hours)
