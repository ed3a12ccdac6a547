"""One model per premise, fitted on Dask workers that each read their own shard of the history.

Stored models are a cache. A shard's file is named by a fingerprint of all that went into it, so a day
between refits finds it and does nothing. Otherwise only premises whose own data changed are fitted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.thermal import MODEL_VERSION, CannotFitError, Conditions, fit_premise
from tasks.cluster import Cluster, Progress
from tasks.days import HOUR, Span
from tasks.digest import digest
from tasks.inputs.day import DayInputs
from tasks.inputs.weather import Temperatures
from tasks.store import Store
from tasks.store.history.meter import Shard, read_hours
from tasks.store.history.series import premise_key
from tasks.store.models import read_models, write_models
from tasks.store.objects import MODELS

NOT_LISTED = "no station in the premises file"


@dataclass(frozen=True, eq=False)
class Site:
    """What a worker needs to know beside its shard."""

    store: Store
    timezone: str
    temperatures: Temperatures

    def conditions(self, station: str, span: Span) -> Conditions:
        clock = span.index(self.timezone)
        weather = self.temperatures
        hour, weekday = clock.hour.to_numpy(), clock.day_of_week.to_numpy()
        return Conditions(weather.at(station, span), hour, weekday, weather.sunshine(station, span))


@dataclass(frozen=True, eq=False)
class Roster:
    """A shard, its premises' stations, and the key of its models in the store."""

    shard: Shard
    stations: "pd.Series[str]"
    only_station: str | None
    models_key: str
    event_hours: pd.DataFrame  # by premise_id, with repeats: `start` and `end` of each event that it was in

    def usual_hours(self, store: Store, span: Span) -> tuple[list[str], NDArray[np.float64]]:
        """`read_hours`, without the hours of events and their snapback: those are no habits."""
        ids, kwh = read_hours(store, self.shard, span)
        return ids, self.blanked(ids, kwh, span)

    def blanked(self, ids: list[str], kwh: NDArray[np.float64], span: Span) -> NDArray[np.float64]:
        """Puts NaN in place of the event hours among the readings over `span`."""
        rows = pd.Index(ids, dtype=str).get_indexer(self.event_hours.index)
        hours = np.clip((self.event_hours.to_numpy() - span.start) // HOUR, 0, span.hours)
        for row, (first, stop) in zip(rows[rows >= 0], hours[rows >= 0], strict=True):
            kwh[row, first:stop] = np.nan
        return kwh

    def by_station(self, ids: list[str]) -> Iterator[tuple[str, NDArray[np.intp]]]:
        """Each station with the positions in `ids` of its premises. "" holds those that have none."""
        names = self.stations.reindex(ids).fillna(self.only_station or "").to_numpy(dtype=object)
        for station in sorted(set(names)):
            yield station, np.flatnonzero(names == station)


@dataclass(frozen=True, eq=False)
class Models:
    """Where the day's models are. `fitted` counts those that this run had to fit."""

    folder: str
    rosters: tuple[Roster, ...]
    fitted: int


def fit_models(
    inputs: DayInputs, cluster: Cluster, progress: Progress, *, shards: slice = slice(None)
) -> Models:
    """Make sure that the store has the models for the day's weekly cut-off."""
    day = inputs.day
    week = f"{MODELS}/{day.model_date}"
    stations = inputs.premises.table["station_id"].sort_index()
    fingerprint = digest(
        MODEL_VERSION,
        day.timezone,
        inputs.fitting_fingerprint,
        inputs.weather.fitting.fingerprint(),
        pd.util.hash_pandas_object(stations).to_numpy(),
        [event.fingerprint() for event in inputs.events if event.span.start < day.fitting.end],
    )
    rosters = _rosters(inputs, f"{week}/{fingerprint}")[shards]
    stored = inputs.store.list(week)
    newest = {key.rpartition("/")[2]: key for key in sorted(stored, key=stored.__getitem__)}
    pending = [
        (roster, newest.get(roster.models_key.rpartition("/")[2]))
        for roster in rosters
        if roster.models_key not in stored
    ]
    site = Site(inputs.store, day.timezone, inputs.weather.fitting)
    fitted = sum(cluster.map(fit_shard, site, pending, progress)) if pending else 0
    return Models(f"{week}/{fingerprint}", tuple(rosters), fitted)


def fit_shard(site: Site, job: tuple[Roster, str | None]) -> int:
    """Store a shard's models, keeping earlier ones whose inputs are unchanged. Counts the fits."""
    roster, earlier_key = job
    span = site.temperatures.span
    data = site.store.read(earlier_key) if earlier_key else None
    earlier = {row["inputs"]: row for row in read_models(data).to_pylist()} if data else {}
    ids, kwh = roster.usual_hours(site.store, span)
    rows, fitted = [], 0
    for station, members in roster.by_station(ids):
        conditions = site.conditions(station, span)
        common = digest(MODEL_VERSION, site.timezone, span, station, conditions.temp_f, conditions.sun)
        for member in members:
            inputs = digest(common, ids[member], kwh[member])
            row = earlier.get(inputs)
            if row is None:
                row = {"premise_id": ids[member], "inputs": inputs, "reason": None if station else NOT_LISTED}
                if station:
                    try:
                        row["model"] = fit_premise(kwh[member], conditions).to_vector()
                        fitted += 1
                    except CannotFitError as error:
                        row["reason"] = str(error)
            rows.append(row)
    write_models(site.store, roster.models_key, rows)
    return fitted


def _rosters(inputs: DayInputs, folder: str) -> list[Roster]:
    stations = inputs.premises.table["station_id"]
    stations = stations[stations != ""]
    # A premises file that names stations is the roster: a premise that it leaves out is not asked.
    only_station = None if len(stations) else next(iter(inputs.weather.current.stations))
    shards = inputs.history.shards()
    no_hours = pd.DataFrame({"start": [], "end": []}, pd.Index([], dtype=str), dtype=np.int64)
    event_hours = pd.concat([no_hours, *(event.affected for event in inputs.events)])
    return [
        Roster(
            shard,
            stations.iloc[listed].copy(),
            only_station,
            f"{folder}/{shard.name}.parquet",
            event_hours.iloc[hit],
        )
        for shard, listed, hit in zip(
            shards, by_shard(stations.index, shards), by_shard(event_hours.index, shards), strict=True
        )
    ]


def by_shard(ids: "pd.Index[str]", shards: Sequence[Shard]) -> list[NDArray[np.intp]]:
    """The positions in `ids` of each shard's premises."""
    which, distinct = ids.factorize()
    keys = np.fromiter(map(premise_key, distinct), np.int64, len(distinct))[which]
    order = np.argsort(keys, kind="stable")
    edges = np.searchsorted(keys[order], [(shard.first_key, shard.last_key + 1) for shard in shards])
    return [order[first:end] for first, end in edges]
