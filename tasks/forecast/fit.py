"""One model per premise, fitted on Dask workers that each read their own shard of the history.

Stored models are a cache. Their folder is named by a fingerprint of all their inputs, so a run between weekly
refits finds it and fits nothing. When an input changes, an unaffected shard borrows its file from an earlier
folder of the same week. In the other shards, only premises whose own data changed are refitted.
"""

import json
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from scheduling.thermal import MODEL_VERSION, CannotFitError, fit_premise
from tasks.cluster import Cluster, Progress
from tasks.days import HOUR, Span
from tasks.digest import digest, digest_rows
from tasks.forecast.shards import Roster, Site, all_rosters
from tasks.inputs.record import ModelInputs
from tasks.screening.doubts import Overruled
from tasks.screening.meter import screen_meters
from tasks.store.models import Basis, earlier_models, read_basis, read_borrowed, write_borrowed, write_models
from tasks.store.objects import MODELS

NOT_LISTED = "no station in the premises file"
_BLOCK_SECONDS = 28 * 24 * HOUR


@dataclass(frozen=True, eq=False)
class Models:
    """Where the day's models are. `fitted` counts those that this run had to fit."""

    folder: str
    rosters: tuple[Roster, ...]
    fitted: int


@dataclass(frozen=True, eq=False)
class FitJob:
    """The input to every shard's fit. `blocks` has a fingerprint of the fleet's readings per four weeks."""

    site: Site
    blocks: dict[Span, str]


def fit_models(
    inputs: ModelInputs, cluster: Cluster, progress: Progress, *, shards: slice = slice(None)
) -> Models:
    """Make sure that the store has the models for the day's weekly cut-off."""
    day, store = inputs.day, inputs.store
    week = f"{MODELS}/{day.model_date}"
    made_from = {
        "readings": inputs.checksums.fingerprint(day.fitting),
        "weather": inputs.weather.fitting.fingerprint(),
        "stations": digest_rows(inputs.stations),
        "events": digest(
            [event.fingerprint for event in inputs.events if event.span.start < day.fitting.end]
        ),
        "settings": digest(day.timezone, Overruled.of(inputs.settings).fingerprint()),
        "method": digest(MODEL_VERSION),
    }
    folder = f"{week}/{digest(made_from)}"
    rosters = all_rosters(inputs, folder)[shards]
    stored = store.list(week)
    borrowed = {own: lent for own, lent in read_borrowed(store, folder).items() if lent in stored}
    newest = {key.rpartition("/")[2]: key for key in sorted(stored, key=stored.__getitem__)}
    pending = [
        (roster, newest.get(roster.models_key.rpartition("/")[2]))
        for roster in rosters
        if borrowed.get(roster.models_key, roster.models_key) not in stored
    ]
    fits = []
    if pending:
        blocks = {block: inputs.checksums.fingerprint(block) for block in _blocks(day.fitting)}
        site = Site.of(inputs, inputs.weather.fitting, day.fitting.end)
        fits = cluster.map(fit_shard, FitJob(site, blocks), pending, progress)
        lent = {own.models_key: key for (own, key), n in zip(pending, fits, strict=True) if key and n is None}
        if lent:
            write_borrowed(store, folder, borrowed := borrowed | lent)
        store.write(f"{folder}/made-from.json", json.dumps(made_from).encode())
    found = (replace(own, models_key=borrowed.get(own.models_key, own.models_key)) for own in rosters)
    return Models(folder, tuple(found), sum(filter(None, fits)))


def fit_shard(job: FitJob, work: tuple[Roster, str | None]) -> int | None:
    """Fit and store a shard's models, reusing those with unchanged inputs. Return how many were fitted.

    `work` is the roster and the key of the shard's earlier file, if any. If all of that file is still valid,
    store nothing and return None.
    """
    (roster, earlier_key), site = work, job.site
    span, setting = site.temperatures.span, _digest_without_readings(site, roster)
    if earlier_key and _still_holds(job, roster, earlier_key, setting):
        return None
    earlier = earlier_models(site.store, earlier_key) if earlier_key else {}
    ids, stored_kwh, estimated, far_reaching = site.history.read_marked_hours(roster.shard, span)
    screened = screen_meters(ids, stored_kwh, estimated, span, site.neighbours, site.overruled)
    kwh, doubts = roster.non_event_readings(screened), screened.packed()
    # Skip premises with no reading in the year, so the result is the same whether or not the history lists
    # them.
    read = np.asarray(np.isfinite(kwh).any(axis=1) | screened.flags.any(axis=1))
    rows, fitted = [], 0
    for station, members in roster.by_station(ids):
        conditions = site.conditions(station, span)
        weather = conditions.temp_f, conditions.sun, conditions.draught
        common = digest(MODEL_VERSION, site.timezone, span, station, *weather)
        for member in members[read[members]]:
            inputs = digest(common, ids[member], kwh[member], screened.cause(member))
            row = earlier.get(inputs)
            if row is None:
                row = {"premise_id": ids[member], "inputs": inputs, "reason": None if station else NOT_LISTED}
                if station:
                    try:
                        row["model"] = fit_premise(kwh[member], conditions).to_vector()
                        fitted += 1
                    except CannotFitError as error:
                        row["reason"] = screened.cause(member) or str(error)
            rows.append(row | {"doubts": doubts.get(ids[member], [])})
    columns = (block.within(span) for block in job.blocks)
    own = [
        _readings_digest(ids, stored_kwh[:, hours], estimated[:, hours], far_reaching[:, hours])
        for hours in columns
    ]
    write_models(
        site.store, roster.models_key, rows, Basis(setting=setting, fleet=list(job.blocks.values()), own=own)
    )
    return fitted


def _still_holds(job: FitJob, roster: Roster, key: str, setting: str) -> bool:
    """Return whether a refit would give the models stored at `key`.

    Only the blocks in which the fleet's readings changed are read.
    """
    basis = read_basis(job.site.store, key)
    if basis is None or basis.setting != setting:
        return False
    for (block, now), then, own in zip(job.blocks.items(), basis.fleet, basis.own, strict=True):
        if now != then and _readings_digest(*job.site.history.read_marked_hours(roster.shard, block)) != own:
            return False
    return True


def _blocks(year: Span) -> list[Span]:
    """Split the year into blocks of four weeks, latest first, since late readings usually fall there."""
    ends = range(year.end, year.start, -_BLOCK_SECONDS)
    return [Span(max(end - _BLOCK_SECONDS, year.start), end) for end in ends]


def _digest_without_readings(site: Site, roster: Roster) -> str:
    weather, span = site.temperatures, site.temperatures.span
    stations = sorted({roster.only_station or "", *roster.stations.unique()})
    return digest(
        (MODEL_VERSION, site.timezone, span, roster.only_station),
        (site.neighbours.fingerprint(), site.overruled.fingerprint()),
        digest_rows(roster.stations),
        digest_rows(roster.event_hours[roster.event_hours["start"] < span.end].clip(upper=span.end)),
        *(known for station in stations for known in weather.series(station, span)),
    )


def _readings_digest(
    ids: list[str], kwh: NDArray[np.float64], estimated: NDArray[np.bool_], far_reaching: NDArray[np.bool_]
) -> str:
    read = np.flatnonzero(~np.isnan(kwh).all(axis=1) | far_reaching.any(axis=1))
    return digest([ids[row] for row in read], kwh[read], np.packbits([estimated[read], far_reaching[read]]))
