"""An event's readings beside a forecast made at its midnight, gathered shard by shard on the workers."""

import datetime as dt
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.delivery import AFTER_MIDNIGHT, Homes, Observed
from scheduling.thermal import RECENT_HOURS, Conditions, FleetEvidence, forecast_homes
from tasks.cluster import Cluster, Progress
from tasks.days import HOUR, Day, Span
from tasks.forecast.cube import StoredModels, align
from tasks.forecast.fit import Models
from tasks.forecast.shards import Roster, Site, by_shard
from tasks.inputs.events.event import Event
from tasks.inputs.record import ModelInputs
from tasks.store.history.parts import KEYS
from tasks.store.history.series import premise_key

LIKE_DAYS, _LIKE_WITHIN_DAYS = 10, 60
_ARRAYS = ("kwh", "like_days_kwh", "load", "variance", "thermal", "response", "temp_f")


@dataclass(frozen=True, eq=False)
class EventReadings:
    """One event's readings and forecasts, for the n homes in `ids`.

    `known` lists the homes that were found in the history or the models. `like_days_kwh` is each home's (n,
    horizon) mean load on recent like days. `evidence` comes from the asked homes' forecasts.
    """

    ids: "pd.Index[str]"
    known: list[str]
    observed: Observed
    like_days_kwh: NDArray[np.float64]
    evidence: FleetEvidence


@dataclass(frozen=True, eq=False)
class _ShardEvent:
    """One shard's share of an event.

    Homes that were neither asked nor held out are included only if their key is below `others_key`.
    """

    event: Event
    until: int
    like_days: NDArray[np.int64]
    others_key: int


@dataclass(frozen=True, eq=False)
class _ShardReadings:
    ids: list[str]
    arrays: dict[str, NDArray[np.float64]]
    evidence: FleetEvidence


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
        shard_event = _ShardEvent(event, until, _like_days(event.day, inputs), sample[1])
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
    site = Site.of(inputs, inputs.weather.current)
    found = cluster.map(
        observe_shard,
        (site, inputs.settings.effort.step_f),
        list(zip(rosters, shard_events, strict=True)),
        progress,
    )
    return [
        _assemble(inputs, [own[n] for own in shard_events], [parts[n] for parts in found])
        for n in range(len(events))
    ]


def observe_shard(job: tuple[Site, float], work: tuple[Roster, list[_ShardEvent]]) -> list[_ShardReadings]:
    (site, _), (roster, shard_events) = job, work
    firsts = [
        int(shard_event.like_days.min(initial=shard_event.event.day.span.start - RECENT_HOURS * HOUR))
        for shard_event in shard_events
    ]
    whole = Span(min(firsts), max(_horizon(shard_event.event.day).end for shard_event in shard_events))
    stored = StoredModels.read(site, roster)
    # Later readings are not even read, since they could change how the earlier ones add up to hours.
    until = min(max(shard_event.until for shard_event in shard_events), whole.end)
    ids, kwh = align(stored.ids, *site.history.read_hours(roster.shard, Span(whole.start, until)))
    kwh = np.pad(kwh, [(0, 0), (0, whole.hours - kwh.shape[1])], constant_values=np.nan)
    usual, keys = (
        roster.mask_events(ids, kwh.copy(), whole),
        np.fromiter(map(premise_key, ids), np.int64, len(ids)),
    )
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
        like = usual[rows[:, None], (shard_event.like_days[:, None] - whole.start) // HOUR]
        arrays = {name: np.full(read.shape, np.nan) for name in _ARRAYS} | {"kwh": read}
        if len(like):
            days = np.isfinite(like).sum(axis=0)
            arrays["like_days_kwh"] = np.nansum(like, axis=0) / np.where(days, days, np.nan)
        recent_kwh = usual[rows, hours.start - RECENT_HOURS : hours.start]
        evidence = _forecast(job, roster, stored, event.day, chosen, asked[rows], recent_kwh, arrays)
        parts.append(_ShardReadings(chosen, arrays, evidence))
    return parts


def _forecast(
    job: tuple[Site, float],
    roster: Roster,
    stored: StoredModels,
    day: Day,
    ids: list[str],
    asked: NDArray[np.bool_],
    recent_kwh: NDArray[np.float64],
    arrays: dict[str, NDArray[np.float64]],
) -> FleetEvidence:
    """Fill `arrays` with the forecasts of the homes that can have one. Return the asked homes' evidence."""
    (site, step_f), horizon, evidence = job, _horizon(day), FleetEvidence()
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
                models, recent_kwh[rows], conditions, hours=horizon.hours, step_f=step_f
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
    inputs: ModelInputs, shard_events: list[_ShardEvent], parts: list[_ShardReadings]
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
    )
    evidence = reduce(operator.add, (part.evidence for part in parts))
    return EventReadings(ids, list(found), observed, arrays["like_days_kwh"], evidence)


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
