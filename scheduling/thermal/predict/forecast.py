"""Tomorrow's load and thermal response, home by home."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from scheduling.thermal.checks.scores import band_scale
from scheduling.thermal.conditions import RECENT_HOURS, Bools, Conditions, Floats, Ints
from scheduling.thermal.findings import Finding
from scheduling.thermal.model.adjustment import expected_loads
from scheduling.thermal.model.thermal_model import FitRecord, ThermalModel, adjusted_chains, columns
from scheduling.thermal.predict.fleet_band import FleetEvidence
from scheduling.thermal.predict.recent import Recent, read_recent
from scheduling.thermal.predict.response import Response, sheddable
from scheduling.thermal.predict.tracking import track

_GROUP_HOMES = 32  # enough to share the cost of a call, and few enough to stay in the cache
_UNSEEN_MARGIN_F = 5.0
_LONGEST_REPLAYED_LAG_HOURS = 7 * 24
_BAND_PRIOR_HOURS = 72
_HINDSIGHT = 1.04
_HINDSIGHT_HOURS = 40
"""These widen the band, because the model was fitted on most of the recent hours and so its errors there are
too small. A short history is widened more."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """One day's forecast for n homes. The first four fields are (n, hours, 2): a mean, then a variance."""

    response: Floats
    """kWh/°F; positive cooling, negative heating."""
    baseload: Floats
    thermal: Floats
    load: Floats
    unseen_temperature: Bools
    """(n,) true if the day is well outside the temperatures that the home was fitted on."""
    reasons: tuple[str | None, ...]
    """(n,) why a home should not be scheduled, or None."""
    evidence: FleetEvidence
    """The recent forecast errors of the homes that have no such reason."""
    findings: tuple[tuple[Finding, ...], ...] = ()
    """(n,) what the recent readings show, counted back from the cut-off."""


@dataclass(frozen=True)
class GroupForecast:
    """One day's forecast for a small group of homes, in kWh. Each array is (n, hours)."""

    response: Response
    load: Floats
    thermal: Floats
    load_variance: Floats
    baseload_variance: Floats
    lately: list[Recent]
    evidence: FleetEvidence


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
    lately, evidence = [], FleetEvidence()
    for rows in _groups(models):
        exposed = conditions.under(models[rows.start].exposure)
        group = forecast_group(models[rows], recent_kwh[rows], exposed, hours, step_f)
        response[rows] = np.dstack([group.response.mean, group.response.variance])
        baseload[rows] = np.dstack([group.load - group.thermal, group.baseload_variance])
        thermal[rows] = np.dstack([group.thermal, group.load_variance - group.baseload_variance])
        load[rows] = np.dstack([group.load, group.load_variance])
        lately += [(home.reason, home.findings) for home in group.lately]
        evidence += group.evidence
    coldest_f, hottest_f = conditions.temp_f[-hours:].min(), conditions.temp_f[-hours:].max()
    beyond_f = [max(hottest_f - m.record.hottest_f, m.record.coldest_f - coldest_f) for m in models]
    reasons, findings = tuple(reason for reason, _ in lately), tuple(found for _, found in lately)
    unseen = np.array(beyond_f) > _UNSEEN_MARGIN_F
    return Forecast(response, baseload, thermal, load, unseen, reasons, evidence, findings)


def _groups(models: Sequence[ThermalModel]) -> Iterator[slice]:
    """Yield short runs of models that have the same exposure."""
    stop = 0
    for _, alike in groupby(models, lambda model: model.exposure):
        start, stop = stop, stop + len(list(alike))
        yield from (slice(n, min(n + _GROUP_HOMES, stop)) for n in range(start, stop, _GROUP_HOMES))


def forecast_group(
    models: Sequence[ThermalModel], recent_kwh: Floats, conditions: Conditions, hours: int, step_f: float
) -> GroupForecast:
    """Forecast one group of homes for `forecast_homes`. No home's result depends on another's."""
    if not step_f > 0:
        raise ValueError("step_f must be above zero")
    known_hours = conditions.once(_known_hours, hours)
    record, recent, day = columns([m.record for m in models]), np.s_[:, :RECENT_HOURS], np.s_[:, -hours:]
    cooling, heating = columns([m.cooling for m in models]), columns([m.heating for m in models])

    expected = expected_loads(*adjusted_chains(models), conditions)
    comfort_mean, comfort_variance = np.empty((2, *expected.mean.shape))
    for comfort_f in {model.record.comfort_f for model in models}:
        alike = [n for n, model in enumerate(models) if model.record.comfort_f == comfort_f]
        held = expected_loads(*adjusted_chains([models[n] for n in alike]), conditions.held_at(comfort_f))
        comfort_mean[alike], comfort_variance[alike] = held.mean, held.variance
    warm = (conditions.felt_f + conditions.soaked_f) / 2 > record.comfort_f
    equipped = np.where(warm, cooling.detected, heating.detected)
    at_comfort = np.maximum(comfort_mean, record.floor)
    # Changes in the equipment's use can be detected only in the weather-driven part of the load.
    driven = equipped * np.maximum(expected.mean - at_comfort, 0)
    baseload = record.comfort.baseload(at_comfort[day], warm[day])
    thermal = equipped[day] * np.maximum(expected.mean[day] - baseload, 0)

    expected_kwh = record.mean_kwh + record.sd_kwh * expected.mean[recent]
    lately = [
        read_recent(
            model, recent_kwh[n], conditions, expected_kwh[n], model.record.sd_kwh * driven[recent][n]
        )
        for n, model in enumerate(models)
    ]
    now = Recent.stacked(lately)
    readings = (now.own_kwh - record.mean_kwh) / record.sd_kwh

    mean, driven = expected.mean - now.idle * driven, ~now.idle * driven
    residual = readings - mean[recent]
    sd = np.sqrt(expected.variance + now.solar_variance / record.sd_kwh**2)
    correction, gain = np.empty((2, *mean.shape))
    for n, model in enumerate(models):
        correction[n], gain[n] = track(
            residual[n], sd[n], driven[n], model.record.typical_sd, conditions.clock_hour, known_hours
        )
    lowest = np.fmin.reduce(np.where(now.solar_variance[recent] > 0, np.nan, readings), axis=1, keepdims=True)
    floor = np.fmin(lowest, record.floor)
    load = np.maximum(mean + correction, floor)
    load_kwh = record.mean_kwh + record.sd_kwh * load + now.added_kwh
    error_kwh = now.metered_kwh - load_kwh[recent]
    spread = (record.sd_kwh * sd) ** 2 + now.car_variance
    variance = spread * _band_scale(error_kwh, spread[recent], record) ** 2

    # Equipment that has lately run less than the model expects has that much less to shed, and no home
    # sheds its way below its floor.
    to_kwh = record.sd_kwh * np.clip(1 + gain[day], 0, 2) * ~now.idle[day]
    headroom_kwh = record.sd_kwh * (load[day] - floor)
    response = sheddable(models, conditions, expected, thermal, step_f)
    shed_kwh = np.clip(response.mean * to_kwh, -headroom_kwh, headroom_kwh)
    most_kwh = record.sd_kwh * (load[day] - np.minimum(floor, record.least_baseload))
    thermal_kwh = np.clip(thermal * to_kwh, np.abs(shed_kwh), most_kwh)
    thermal_variance = record.sd_kwh**2 * np.maximum(expected.variance[day] - comfort_variance[day], 0)
    baseload_share = 1 - thermal_variance / spread[day]
    sound = np.array([home.reason is None for home in lately])
    return GroupForecast(
        response=replace(response, mean=shed_kwh / step_f),
        load=load_kwh[day],
        thermal=thermal_kwh,
        load_variance=variance[day],
        baseload_variance=variance[day] * np.where(thermal_kwh > 0, baseload_share, 1),
        lately=lately,
        evidence=FleetEvidence.of_homes(error_kwh[sound], load_kwh[recent][sound], variance[recent][sound]),
    )


def _known_hours(conditions: Conditions, hours: int) -> Ints:
    """Return (T,) how many recent hours each hour's forecast may use.

    The forecast day uses them all. A past hour uses those that its own day-ahead forecast would have had.
    """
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


def _band_scale(error: Floats, variance: Floats, record: FitRecord) -> Floats:
    """Return the (n, 1) factor on the standard deviation at which the band would have held recently."""
    count = (~np.isnan(error)).sum(axis=1, keepdims=True)
    measured = np.nan_to_num(band_scale(error, variance))[:, None]
    scale = record.band_scale + (measured - record.band_scale) * count / (count + _BAND_PRIOR_HOURS)
    return np.asarray(scale * _HINDSIGHT * (1 + _HINDSIGHT_HOURS / record.hours))
