"""An event's readings beside a forecast made at its midnight, gathered shard by shard on the workers."""

import datetime as dt
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT, Homes, Observed
from scheduling.thermal import RECENT_HOURS, Conditions, FleetEvidence, forecast_homes
from tasks.cluster import Cluster, Progress
from tasks.days import HOUR, Day, Span
from tasks.forecast.cube import StoredModels
from tasks.forecast.fit import Models
from tasks.forecast.shards import Roster, Site, by_shard
from tasks.inputs.events.event import Event
from tasks.inputs.record import ModelInputs
from tasks.inputs.spelling import require_same_ids
from tasks.screening.doubts import joined, no_doubts
from tasks.store.history.parts import KEYS
from tasks.store.history.series import premise_key

LIKE_DAYS, _LIKE_WITHIN_DAYS = 10, 60
_ARRAYS = ("kwh", "like_days_kwh", "load", "variance", "thermal", "response", "temp_f")


@dataclass(frozen=True, eq=False)
class EventReadings:
    """One event's readings and forecasts, for the n homes in `ids`.

    `known` lists the homes that were found in the history or the models. `like_days_kwh` is each home's (n,
    horizon) mean load on recent like days. `evidence` comes from the asked homes' forecasts. `doubts` has the
    readings of these homes that screening left out, and `unreadable` the asked homes with too few others.
    """

    ids: "pd.Index[str]"
    known: list[str]
    observed: Observed
    like_days_kwh: NDArray[np.float64]
    evidence: FleetEvidence
    doubts: pd.DataFrame = field(default_factory=no_doubts)
    unreadable: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _ShardEvent:
    """One shard's share of an event.

    Homes that were neither asked nor held out are included only if their key is below `others_key`.
    """

    event: Event
    like_days: NDArray[np.int64]
    others_key: int


@dataclass(frozen=True, eq=False)
class _ShardReadings:
    ids: list[str]
    arrays: dict[str, NDArray[np.float64]]
    evidence: FleetEvidence
    doubts: pd.DataFrame
    unreadable: list[str]


@dataclass(frozen=True, eq=False)
class _Job:
    site: Site
    day: Day  # the day whose models are used
    step_f: float


def observe(
    inputs: ModelInputs,
    models: Models,
    events: Sequence[Event],
    until: int,
    cluster: Cluster,
    progress: Progress,
    *,
    sample: tuple[int, int] = (KEYS, 0),
) -> list[EventReadings]:
    """Return each event's readings up to `until` (epoch seconds), beside forecasts of its horizon.

    Asked and held-out homes are included if their premise key is below `sample[0]`, and other homes if it is
    below `sample[1]`.
    """
    rosters = [roster for roster in models.rosters if roster.shard.first_key < max(sample)]
    shards = [replace(roster.shard, last_key=min(roster.shard.last_key, sample[0] - 1)) for roster in rosters]
    shard_events: list[list[_ShardEvent]] = [[] for _ in rosters]
    for event in events:
        shard_event = _ShardEvent(event, _like_days(event.day, inputs), sample[1])
        asked, held_out = (
            by_shard(pd.Index(event.rows["premise_id"]), shards),
            by_shard(event.held_out, shards),
        )
        for own, rows, held in zip(shard_events, asked, held_out, strict=True):
            own.append(
                replace(
                    shard_event, event=Event(event.day, event.rows.iloc[rows], None, event.held_out[held])
                )
            )
    # Later readings are not even read, since they could change how the earlier ones add up to hours.
    until = min(until, max(_horizon(event.day).end for event in events))
    job = _Job(Site.of(inputs, inputs.weather.current, until), inputs.day, inputs.settings.effort.step_f)
    results = cluster.map(observe_shard, job, list(zip(rosters, shard_events, strict=True)), progress)
    found, metered, unmodelled = zip(*results, strict=True)
    if sample[0] >= KEYS and not sample[1]:  # A run has checked the ids before it samples.
        require_same_ids(inputs, list(chain(*metered)), list(chain(*unmodelled)), until)
    of_feed = job.site.neighbours.doubts(job.site.overruled)
    return [
        _assemble(inputs, event, [own[n] for own in shard_events], [parts[n] for parts in found], of_feed)
        for n, event in enumerate(events)
    ]


def observe_shard(
    job: _Job, work: tuple[Roster, list[_ShardEvent]]
) -> tuple[list[_ShardReadings], list[str], list[str]]:
    """Return the shard's part of each event, all its ids, and those of them that have no model."""
    site, (roster, shard_events) = job.site, work
    firsts = [
        int(shard_event.like_days.min(initial=shard_event.event.day.span.start - RECENT_HOURS * HOUR))
        for shard_event in shard_events
    ]
    whole = Span(min(firsts), max(_horizon(shard_event.event.day).end for shard_event in shard_events))
    stored = StoredModels.read(site, roster, job.day)
    screened = stored.screened(site, roster, max(whole.start, job.day.fitting.start))
    ids, seen, doubts = screened.ids, screened.span.within(whole), stored.earlier.followed_by(screened)
    kwh, usual = (
        np.pad(own, [(0, 0), (seen.start, whole.hours - seen.stop)], constant_values=np.nan)
        for own in (screened.kwh(), roster.non_event_readings(screened))
    )
    keys = np.fromiter(map(premise_key, ids), np.int64, len(ids))
    everyone, parts = pd.Index(ids, dtype=str), []
    for shard_event in shard_events:
        event, horizon = shard_event.event, _horizon(shard_event.event.day)
        asked = everyone.isin(event.rows["premise_id"])
        rows = np.flatnonzero(asked | everyone.isin(event.held_out) | (keys < shard_event.others_key))
        chosen = [ids[row] for row in rows]
        starts = np.arange(horizon.start, horizon.end, HOUR)
        first, stop = event.affected.reindex(chosen).to_numpy(float).T[..., None]
        hours = horizon.within(whole)
        read = np.where((starts >= first) & (starts < stop), kwh[rows, hours], usual[rows, hours])
        read[np.isnan(kwh[rows, hours])] = np.nan
        like = usual[rows[:, None], (shard_event.like_days[:, None] - whole.start) // HOUR]
        arrays = {name: np.full(read.shape, np.nan) for name in _ARRAYS} | {"kwh": read}
        if len(like):
            days = np.isfinite(like).sum(axis=0)
            arrays["like_days_kwh"] = np.nansum(like, axis=0) / np.where(days, days, np.nan)
        recent_kwh = usual[rows, hours.start - RECENT_HOURS : hours.start]
        evidence = _forecast(job, roster, stored, event.day, chosen, asked[rows], recent_kwh, arrays)
        lacking = rows[asked[rows] & np.isnan(arrays["load"]).all(axis=1)]
        before = slice(hours.start - seen.start - RECENT_HOURS, hours.start - seen.start)
        unreadable = [ids[row] for row in lacking if screened.cause(row, before)]
        parts.append(_ShardReadings(chosen, arrays, evidence, doubts[doubts["id"].isin(chosen)], unreadable))
    return parts, ids, [premise for premise in ids if premise not in stored.models]


def _forecast(
    job: _Job,
    roster: Roster,
    stored: StoredModels,
    day: Day,
    ids: list[str],
    asked: NDArray[np.bool_],
    recent_kwh: NDArray[np.float64],
    arrays: dict[str, NDArray[np.float64]],
) -> FleetEvidence:
    """Fill `arrays` with the forecasts of the homes that can have one. Return the asked homes' evidence."""
    site, horizon, evidence = job.site, _horizon(day), FleetEvidence()
    modelled = np.array([premise in stored.models for premise in ids], bool)
    for station, members in roster.by_station(ids):
        conditions = site.conditions(station, Span(horizon.start - RECENT_HOURS * HOUR, horizon.end))
        if not conditions.known[RECENT_HOURS:-AFTER_MIDNIGHT].all():
            continue
        conditions = conditions.once(_with_next_morning)
        for among_asked in (True, False):
            rows = members[modelled[members] & (asked[members] == among_asked)]
            if not len(rows):
                continue
            models = [stored.models[ids[row]] for row in rows]
            forecast = forecast_homes(
                models, recent_kwh[rows], conditions, hours=horizon.hours, step_f=job.step_f
            )
            sound = np.array([reason is None for reason in forecast.reasons], bool)
            for name in ("load", "thermal", "response"):
                arrays[name][rows[sound]] = getattr(forecast, name)[sound, :, 0]
            arrays["variance"][rows[sound]] = forecast.load[sound, :, 1]
            arrays["temp_f"][rows] = conditions.temp_f[RECENT_HOURS:]
            evidence += forecast.evidence if among_asked else FleetEvidence()
    return evidence


def _with_next_morning(conditions: Conditions) -> Conditions:
    """Fill missing temperatures after midnight from the usual daily cycle."""
    temp_f = np.append(conditions.temp_f[:-AFTER_MIDNIGHT], conditions.bridged_f[-AFTER_MIDNIGHT:])
    return replace(conditions, temp_f=temp_f)


def _assemble(
    inputs: ModelInputs,
    whole: Event,
    shard_events: list[_ShardEvent],
    parts: list[_ShardReadings],
    of_feed: pd.DataFrame,
) -> EventReadings:
    """Join the shards' parts of one event. Asked homes with no history are included, with NaN readings."""
    event = replace(
        shard_events[0].event, rows=pd.concat(shard_event.event.rows for shard_event in shard_events)
    )
    found = pd.Index([premise for part in parts for premise in part.ids], dtype=str)
    ids = found.union(event.affected.index).sort_values()
    arrays, horizon = {}, _horizon(event.day)
    for name in _ARRAYS:
        arrays[name] = np.full((len(ids), horizon.hours), np.nan)
        arrays[name][ids.get_indexer(found)] = np.concatenate([part.arrays.pop(name) for part in parts])
    unreadable = tuple(sorted(premise for part in parts for premise in part.unreadable))
    _make_typical(arrays, ids.isin(unreadable), ids.isin(event.affected.index))
    forecast = (
        np.nan_to_num(arrays[name][:, :-AFTER_MIDNIGHT]) for name in ("response", "thermal", "temp_f")
    )
    compliance = inputs.premises.terms(ids, inputs.settings)["compliance"].to_numpy()
    observed = Observed(
        Homes.from_forecast(*forecast, compliance=compliance),
        event.offsets_f(ids, horizon),
        arrays["kwh"],
        arrays["load"],
        arrays["variance"],
        arrays["thermal"],
        held_out=ids.isin(
            [premise for shard_event in shard_events for premise in shard_event.event.held_out]
        ),
        next_event=np.asarray(event.next_event.reindex(ids, fill_value=horizon.hours), np.int64),
        reports=whole.reports_of(ids),
    )
    evidence = reduce(operator.add, (part.evidence for part in parts))
    doubts = joined([of_feed, *(part.doubts for part in parts)])
    return EventReadings(ids, list(found), observed, arrays["like_days_kwh"], evidence, doubts, unreadable)


def _make_typical(
    arrays: dict[str, NDArray[np.float64]], unreadable: NDArray[np.bool_], asked: NDArray[np.bool_]
) -> None:
    """Give the `unreadable` homes the asked homes' mean forecast and no readings, so that those stand in.

    A bad meter says nothing of the thermostat, so counting its home as saving nothing would bias the total.
    """
    others = asked & np.isfinite(arrays["load"]).all(axis=1)
    if unreadable.any() and others.any():
        for values in arrays.values():
            values[unreadable] = values[others].mean(axis=0)
        arrays["kwh"][unreadable] = arrays["like_days_kwh"][unreadable] = np.nan


def _like_days(day: Day, inputs: ModelInputs) -> NDArray[np.int64]:
    """Return the (days, horizon) epoch seconds of the horizon's clock hours on recent like days.

    Like days have no event, and are weekdays if `day` is one and weekend days otherwise.
    """
    with_event = {event.day.date for event in inputs.events}
    dates = (day.date - dt.timedelta(days=back) for back in range(1, _LIKE_WITHIN_DAYS + 1))
    like = [
        date for date in dates if date not in with_event and (date.weekday() > 4) == (day.date.weekday() > 4)
    ]
    clock = _horizon(day).index(day.timezone).tz_localize(None)
    earlier = (clock - (day.date - date) for date in like[:LIKE_DAYS])
    hours = [each.tz_localize(day.timezone, np.ones(len(clock), bool), "shift_forward") for each in earlier]
    return np.array([each.as_unit("s").astype("int64") for each in hours], np.int64).reshape(-1, len(clock))


def _horizon(day: Day) -> Span:
    return day.and_after(AFTER_MIDNIGHT)
