"""The day's forecasts: made shard by shard on the workers, and collected into the cube."""

import datetime as dt
import operator
from collections import Counter
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from scheduling.thermal import (
    RECENT_HOURS,
    Finding,
    FleetEvidence,
    Forecast,
    OutageSummary,
    ThermalModel,
    forecast_homes,
    merged_findings,
)
from scheduling.thermal.predict.recent import SILENT_METER
from tasks.cluster import Cluster, Progress
from tasks.days import HOUR, Day, Span, local_date
from tasks.errors import InputError, RunError
from tasks.forecast.fit import NOT_LISTED, Models
from tasks.forecast.shards import Roster, Site
from tasks.inputs.day import DayInputs
from tasks.inputs.spelling import require_same_ids
from tasks.screening.doubts import joined
from tasks.screening.meter import DOUBTFUL, STUCK_METER, Earlier, Screened
from tasks.store.parquet import decode_table

NO_READINGS = "no meter readings up to the weekly model cut-off"
NO_WEATHER = "no weather for the day at its station"
UNITS = {"response": "kWh/°F", "baseload": "kWh", "thermal": "kWh", "load": "kWh"}


@dataclass(frozen=True, eq=False)
class ForecastJob:
    site: Site
    day: Day
    step_f: float

    @property
    def recent(self) -> Span:
        return Span(self.day.cutoff - RECENT_HOURS * HOUR, self.day.cutoff)


@dataclass(frozen=True, eq=False)
class StationForecast:
    """The forecast for one station's premises in one shard. `rows` index the shard's readings."""

    station: str
    rows: NDArray[np.intp]
    models: list[ThermalModel]
    forecast: Forecast

    @property
    def scheduled(self) -> NDArray[np.bool_]:
        return np.array([reason is None for reason in self.forecast.reasons])


@dataclass(frozen=True, eq=False)
class ShardForecast:
    """One shard's forecast: a table of the premises to schedule, and (premises, hours, moment) arrays.

    Its size does not grow with the number of stations.
    """

    premises: pd.DataFrame
    arrays: dict[str, NDArray[np.float64]]
    evidence: FleetEvidence
    excluded: dict[str, str]
    findings: list[tuple[str, Finding]]
    outages: OutageSummary
    doubts: pd.DataFrame
    unmodelled: list[str]


@dataclass(frozen=True, eq=False)
class FleetForecast:
    """The whole fleet's forecast for a day.

    `premises` has a row of diagnostics for each consumer of `cube`, and `excluded` gives the reason for each
    other premise. `findings` has a row for each change noticed in any premise's readings: premise_id,
    finding, since and until. `doubts` has the meter readings that screening left out.

    `snapback_kwh` (N, AFTER_MIDNIGHT) is the load that yesterday's event adds to each consumer's morning, and
    is part of the cube's `load`. `snapback_kw` is its sum over all homes, those outside the cube included.
    """

    cube: xr.Dataset
    premises: pd.DataFrame
    excluded: "pd.Series[str]"
    evidence: FleetEvidence
    findings: pd.DataFrame
    outages: OutageSummary
    doubts: pd.DataFrame
    snapback_kwh: NDArray[np.float64] | None = None
    snapback_kw: NDArray[np.float64] | None = None


def forecast_fleet(inputs: DayInputs, models: Models, cluster: Cluster, progress: Progress) -> FleetForecast:
    """Forecast every shard and collect the cube. Each premise ends up in the cube or among the excluded."""
    job = forecast_job(inputs)
    shards = cluster.map(forecast_shard, job, models.rosters, progress)
    excluded = {premise: reason for shard in shards for premise, reason in shard.excluded.items()}
    planned = [shard for shard in shards if len(shard.premises)]
    forecast_ids = pd.Index([premise for shard in planned for premise in shard.premises.index], dtype=str)
    unmodelled = [premise for shard in shards for premise in shard.unmodelled]
    require_same_ids(
        inputs, forecast_ids.append(pd.Index(list(excluded), dtype=str)), unmodelled, inputs.day.cutoff
    )
    doubts = joined([job.site.neighbours.doubts(job.site.overruled), *(shard.doubts for shard in shards)])
    for premise in inputs.premises.table.index.difference(forecast_ids):
        excluded.setdefault(premise, NO_READINGS)
    if not planned:
        raise nobody_error(inputs, excluded)
    premises = pd.concat(shard.premises for shard in planned)
    order = premises.index.argsort()
    # Join one variable at a time and free its pieces, because at a million homes each variable is 400 MB.
    variables = {name: np.concatenate([shard.arrays.pop(name) for shard in planned])[order] for name in UNITS}
    return FleetForecast(
        cube=_cube(variables, premises.index[order], inputs.day),
        premises=premises.iloc[order],
        excluded=pd.Series(excluded, dtype=str).sort_index(),
        evidence=sum((shard.evidence for shard in shards), FleetEvidence()),
        findings=_findings_table([found for shard in shards for found in shard.findings], inputs.day),
        outages=reduce(operator.add, (shard.outages for shard in shards)),
        doubts=doubts,
    )


def forecast_job(inputs: DayInputs) -> ForecastJob:
    site = Site.of(inputs, inputs.weather.current, inputs.day.cutoff)
    return ForecastJob(site, inputs.day, inputs.settings.effort.step_f)


def forecast_shard(job: ForecastJob, roster: Roster) -> ShardForecast:
    stored = StoredModels.read(job.site, roster, job.day)
    screened = stored.screened(job.site, roster, job.recent.start)
    ids, recent_kwh = screened.ids, roster.non_event_readings(screened)
    groups, excluded = forecast_stations(job, roster, stored, screened, recent_kwh)
    model_age_hours = Span(job.day.fitting.end, job.day.cutoff).hours
    read = np.isfinite(recent_kwh) | (screened.flags > 0)
    lateness = np.where(read.any(axis=1), read[:, ::-1].argmax(axis=1), RECENT_HOURS)
    premises, findings = {}, []
    for group in groups:
        made = group.forecast
        for n, (row, model) in enumerate(zip(group.rows, group.models, strict=True)):
            merged = merged_findings(model.findings, made.findings[n], model_age_hours=model_age_hours)
            findings += [(ids[row], finding) for finding in merged]
            if made.reasons[n] is None:
                lately = {
                    "unseen_temperature": made.unseen_temperature[n],
                    "hours_since_reading": lateness[row],
                }
                premises[ids[row]] = {"station_id": group.station} | vars(model.diagnostics()) | lately
    parts = {name: [getattr(group.forecast, name)[group.scheduled] for group in groups] for name in UNITS}
    return ShardForecast(
        premises=pd.DataFrame(list(premises.values()), pd.Index(list(premises), name="premise_id")),
        arrays={name: np.concatenate(own) for name, own in parts.items() if own},
        evidence=sum((group.forecast.evidence for group in groups), FleetEvidence()),
        excluded=excluded,
        findings=findings,
        outages=OutageSummary.of(recent_kwh),
        doubts=stored.earlier.followed_by(screened),
        unmodelled=[premise for premise in ids if premise not in stored.models],
    )


@dataclass(frozen=True, eq=False)
class StoredModels:
    """A shard's models by premise, the reason for each premise without one, and what their fit left out."""

    models: dict[str, ThermalModel]
    reasons: dict[str, str]
    earlier: Earlier

    def screened(self, site: Site, roster: Roster, start: int) -> Screened:
        """Return the shard's readings from `start` on, with a row for every premise that was fitted."""
        return site.screened(roster.shard, start, self.earlier).including([*self.models, *self.reasons])

    @classmethod
    def read(cls, site: Site, roster: Roster, day: Day) -> "StoredModels":
        data = site.store.read(roster.models_key)
        if data is None:
            raise RunError(f"{site.store.locate(roster.models_key)} was removed during the run. Run again.")
        table = decode_table(site.store, roster.models_key, data)
        rows = list(zip(*(table[name].to_numpy() for name in ("premise_id", "reason", "model")), strict=True))
        return cls(
            models={
                premise: ThermalModel.from_vector(vector) for premise, reason, vector in rows if not reason
            },
            reasons={premise: reason for premise, reason, _ in rows if reason},
            earlier=Earlier.unpacked(
                table["premise_id"].to_pylist(), table["doubts"].to_pylist(), day.fitting.end
            ),
        )


def forecast_stations(
    job: ForecastJob,
    roster: Roster,
    stored: StoredModels,
    screened: Screened,
    recent_kwh: NDArray[np.float64],
) -> tuple[list[StationForecast], dict[str, str]]:
    """Return each station's forecast, and the reason for each premise that should not be scheduled."""
    ids, span = screened.ids, Span(job.recent.start, job.day.span.end)
    groups, excluded = [], dict[str, str]()
    unlisted = pd.Index(ids, dtype=str).isin(roster.unlisted)
    for station, homes in roster.by_station(ids):
        excluded |= {ids[home]: NOT_LISTED for home in homes[unlisted[homes]]}
        members = homes[~unlisted[homes]]
        modelled = np.array([ids[member] in stored.models for member in members], bool)
        for member in members[~modelled]:
            excluded[ids[member]] = stored.reasons.get(ids[member], NO_READINGS if station else NOT_LISTED)
        rows = members[modelled]
        if np.isnan(job.site.temperatures.at(station, job.day.span)).any():
            excluded |= {ids[row]: NO_WEATHER for row in rows}
        elif len(rows):
            models = [stored.models[ids[row]] for row in rows]
            conditions = job.site.conditions(station, span)
            forecast = forecast_homes(
                models, recent_kwh[rows], conditions, hours=job.day.span.hours, step_f=job.step_f
            )
            reasons = [_reason(screened, row, why) for row, why in zip(rows, forecast.reasons, strict=True)]
            forecast = replace(forecast, reasons=tuple(reasons))
            excluded |= {ids[row]: reason for row, reason in zip(rows, reasons, strict=True) if reason}
            groups.append(StationForecast(station, rows, models, forecast))
    return groups, excluded


def _reason(screened: Screened, row: int, reason: str | None) -> str | None:
    """Return why a home should not be scheduled, given the `reason` that its sound readings show."""
    if not screened.flags[row].any():
        return reason
    if reason == SILENT_METER:
        return screened.cause(row) or reason
    return STUCK_METER if screened.is_stuck(row) else reason


def nobody_error(inputs: DayInputs, excluded: dict[str, str]) -> InputError:
    counts = "; ".join(f"{count} with {reason}" for reason, count in Counter(excluded.values()).most_common())
    return InputError(
        f"No premise can be planned for {inputs.day.date}: {counts or 'there are ' + NO_READINGS}. "
        f"Models use the readings in {inputs.settings.inputs.meter} from before {inputs.day.model_date}. "
        "Add history and its weather, check the premise ids, or plan a later day."
        + " Correct doubtful readings, or admit them with screening.overrule."
        * (DOUBTFUL in counts)
    )


def _findings_table(findings: list[tuple[str, Finding]], day: Day) -> pd.DataFrame:
    def date(hours_ago: int) -> dt.date:
        return local_date(day.cutoff - hours_ago * HOUR, day.timezone)

    rows = [
        (
            premise,
            found.kind,
            date(found.since_hours_ago),
            date(found.until_hours_ago) if found.until_hours_ago else None,
        )
        for premise, found in sorted(findings, key=lambda pair: pair[0])
    ]
    return pd.DataFrame(rows, columns=["premise_id", "finding", "since", "until"], dtype=object)


def _cube(variables: dict[str, NDArray[np.float64]], ids: "pd.Index[str]", day: Day) -> xr.Dataset:
    return xr.Dataset(
        {
            name: (("consumer", "hour", "moment"), values, {"units": UNITS[name]})
            for name, values in variables.items()
        },
        coords={
            "consumer": ids.to_numpy(dtype=object),
            "hour": np.arange(day.span.hours),
            "moment": np.array(["mean", "variance"], dtype=object),
            "time": ("hour", day.index.tz_convert(None).as_unit("ns")),
        },
        attrs={"date": str(day.date), "timezone": day.timezone},
    )
