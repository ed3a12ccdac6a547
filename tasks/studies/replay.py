"""Replays past days from the data available then: setback's forecast, two baselines and the actual load."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.thermal import FleetEvidence, fleet_variance
from scheduling.thermal.checks.baselines import ten_day_mean, towt_regression
from tasks.cluster import Cluster, Progress, no_progress
from tasks.days import Span
from tasks.forecast.cube import (
    ForecastJob,
    StoredModels,
    forecast_job,
    forecast_stations,
    nobody_error,
)
from tasks.forecast.fit import fit_models
from tasks.forecast.shards import Roster, Site
from tasks.inputs.day import gather_inputs
from tasks.settings import Settings

BASELINES = {"ten_day_mean": ten_day_mean, "regression": towt_regression}


@dataclass(frozen=True, eq=False)
class Replay:
    """The replayed forecasts and readings.

    `kwh` has a (premises, hours) frame for "actual", "setback", "variance" and each baseline, with NaN where
    a premise was not forecast or not read. `fleet_variance` (hours,) is in kWh², as is "variance".
    """

    kwh: dict[str, pd.DataFrame]
    fleet_variance: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class _ShardReplay:
    frames: list[dict[str, pd.DataFrame]]
    evidence: FleetEvidence
    excluded: dict[str, str]


def replay_days(
    settings: Settings, dates: Sequence[dt.date], homes: int, cluster: Cluster, progress: Progress
) -> Replay:
    """Replay a random sample of about `homes` premises, or all of a smaller fleet."""
    days: list[dict[str, pd.DataFrame]] = []
    variances = []
    for date in dates:
        progress(len(days), len(dates))
        inputs = gather_inputs(settings, date, cluster, hindsight=True)
        sampled = math.ceil(len(inputs.history.shards()) * homes / inputs.history.size)
        models = fit_models(inputs, cluster, no_progress, shards=slice(sampled))
        job = forecast_job(inputs), Site.of(inputs, inputs.weather.current, inputs.day.span.end)
        shards = cluster.map(replay_shard, job, models.rosters, no_progress)
        groups = [group for shard in shards for group in shard.frames]
        if not groups:
            raise nobody_error(inputs, {key: why for shard in shards for key, why in shard.excluded.items()})
        day = {name: pd.concat([group[name] for group in groups]) for name in groups[0]}
        evidence = sum((shard.evidence for shard in shards), FleetEvidence())
        variances.append(
            fleet_variance(day["setback"].sum().to_numpy(), day["variance"].sum().to_numpy(), evidence)
        )
        days.append(day)
    progress(len(dates), len(dates))
    kwh = {name: pd.concat([day[name] for day in days], axis=1).sort_index() for name in days[0]}
    return Replay(kwh, np.concatenate(variances))


def replay_shard(jobs: tuple[ForecastJob, Site], roster: Roster) -> _ShardReplay:
    """Replay one shard's day. The second job is the site as it stood once the day was over."""
    (job, afterwards), day = jobs, jobs[0].day
    whole = Span(day.fitting.start, day.span.end)
    stored = StoredModels.read(job.site, roster, day)
    recent = stored.screened(job.site, roster, job.recent.start)
    groups, excluded = forecast_stations(job, roster, stored, recent, roster.non_event_readings(recent))
    known, actual = (
        pd.DataFrame(roster.non_event_readings(own), own.ids).reindex(recent.ids).to_numpy()
        for own in (
            stored.screened(job.site, roster, whole.start),
            stored.screened(afterwards, roster, job.recent.start),
        )
    )
    frames = []
    for group in groups:
        rows = group.rows[group.scheduled]
        if not len(rows):
            continue
        conditions = job.site.conditions(group.station, whole)
        arrays = {
            name: baseline(known[rows], conditions, hours=day.span.hours)
            for name, baseline in BASELINES.items()
        }
        arrays["setback"], arrays["variance"] = np.moveaxis(group.forecast.load[group.scheduled], 2, 0)
        arrays["actual"] = actual[rows, -day.span.hours :]
        index = [recent.ids[row] for row in rows]
        frames.append({name: pd.DataFrame(values, index, day.index) for name, values in arrays.items()})
    return _ShardReplay(frames, sum((group.forecast.evidence for group in groups), FleetEvidence()), excluded)
