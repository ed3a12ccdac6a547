"""What past events mean for a day's plan: the response model that they teach, and yesterday's snapback."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import ValidationError

from scheduling.delivery import AFTER_MIDNIGHT, PRIOR, deliver, learn
from scheduling.delivery.learning import LEARNING_VERSION
from scheduling.thermal import RECENT_HOURS
from tasks.cluster import Cluster, Progress
from tasks.days import HOUR, Span, instant
from tasks.digest import digest
from tasks.events.observe import observe
from tasks.forecast.cube import FleetForecast
from tasks.forecast.fit import Models
from tasks.inputs.day import DayInputs
from tasks.inputs.events import Event
from tasks.plan.beliefs import response_model, stored_beliefs
from tasks.plan.pose import homes_of
from tasks.store.history.parts import KEYS
from tasks.store.history.series import premise_key
from tasks.store.models import Lessons
from tasks.store.runs import PROFILE, read_manifest, read_run_file

# Of a large programme a sample teaches as much: about this many asked homes over all events, and for each.
_ASKED_IN_ALL, _ASKED_IN_EACH = 16_000, (400, 2000)


def learn_response(
    inputs: DayInputs, models: Models, fleet: FleetForecast, cluster: Cluster, progress: Progress
) -> Lessons:
    """From the events that had ended by the cut-off. The result is kept beside the models that it used."""
    day = inputs.day
    earliest = day.fitting.start + RECENT_HOURS * HOUR
    events = [e for e in inputs.events if e.day.span.start >= earliest and e.rows["end"].max() <= day.cutoff]
    if not events:
        return Lessons(beliefs=stored_beliefs(PRIOR))
    seen = Span(day.fitting.start, events[-1].day.and_after(AFTER_MIDNIGHT).end)
    weather, sample = inputs.weather.current, _sample(events, fleet)
    fingerprint = digest(
        LEARNING_VERSION,
        min(seen.end, day.cutoff),
        sample,
        inputs.checksums.fingerprint(Span(seen.start, min(seen.end, day.cutoff))),
        [event.fingerprint() for event in inputs.events if event.span.start < seen.end],
        *(
            known(station, seen)
            for station in sorted(weather.stations)
            for known in (weather.at, weather.sunshine)
        ),
        inputs.premises.fingerprint(),
        inputs.settings.effort.model_dump(),
    )
    key = f"{models.folder}/lessons-{fingerprint}.json"
    try:
        return Lessons.model_validate_json(inputs.store.read(key) or b"")
    except ValidationError:
        pass  # not there yet
    observed = observe(inputs, models, events, day.cutoff, cluster, progress, sample=sample)
    learnt = learn([event.observed for event in observed])
    lessons = Lessons(
        beliefs=stored_beliefs(learnt.model),
        used=[events[n].day.date for n in learnt.used],
        odd={events[n].day.date: why for n, why in sorted(learnt.odd.items())},
    )
    inputs.store.write(key, lessons.model_dump_json().encode())
    return lessons


def _sample(events: list[Event], fleet: FleetForecast) -> tuple[int, int]:
    """Keys below which there are enough of the asked homes, and half as many of the fleet."""
    wanted = int(np.clip(_ASKED_IN_ALL / len(events), *_ASKED_IN_EACH))
    share = min(wanted / np.median([len(event.affected) for event in events]), 1)
    # Even the smallest event keeps a home in the sample.
    lowest = max(min(map(premise_key, event.affected.index[:wanted])) for event in events)
    everyone = len(fleet.premises) + len(fleet.excluded)  # which, unlike either, holds from day to day
    return max(int(share * KEYS), lowest + 1), int(min(wanted / 2 / everyone, 1) * KEYS)


def with_snapback(inputs: DayInputs, fleet: FleetForecast, lessons: Lessons) -> FleetForecast:
    """The fleet's forecast, with the load that yesterday's event still adds in the morning."""
    yesterday = inputs.day.date - dt.timedelta(days=1)
    event = next((event for event in inputs.events if event.day.date == yesterday), None)
    if event is None:
        return fleet
    saved = _promised(inputs, fleet, event)
    if saved is None:
        saved = _modelled(inputs, fleet, event, lessons)
    cube = fleet.cube.copy(deep=True)
    added = np.maximum(-saved, -cube["thermal"].data[:, :AFTER_MIDNIGHT, 0])
    for name in ("load", "thermal"):
        cube[name].data[:, :AFTER_MIDNIGHT, 0] += added
    return replace(fleet, cube=cube, snapback_kwh=added, snapback_kw=added.sum(axis=0))


def _promised(inputs: DayInputs, fleet: FleetForecast, event: Event) -> NDArray[np.float64] | None:
    """(N, AFTER_MIDNIGHT) what the called run expected, if it knew of snapback."""
    called = (inputs.store, event.day.date, event.run_id or "")
    if event.from_file or read_manifest(*called).plans["dispatch"].model != "dynamic":
        return None
    midnight = instant(inputs.day.span.start)
    rows = pd.read_parquet(read_run_file(*called, PROFILE), filters=[("start", ">=", midnight)])
    rows["hour"] = (rows["start"] - midnight) // pd.Timedelta(hours=1)
    by_hour = rows.pivot(index="premise_id", columns="hour", values="expected_kwh")
    return (
        by_hour.reindex(index=fleet.premises.index, columns=range(AFTER_MIDNIGHT)).fillna(0).to_numpy(float)
    )


def _modelled(inputs: DayInputs, fleet: FleetForecast, event: Event, lessons: Lessons) -> NDArray[np.float64]:
    """The same from the model, with today's forecast standing in for yesterday's."""
    ids, stations, day = fleet.premises.index, fleet.premises["station_id"], inputs.day.span
    homes = homes_of(
        fleet.cube, inputs.temp_f(stations), stations, inputs.premises.terms(ids, inputs.settings)
    )
    offset_f = event.offsets_f(ids, Span(day.start - day.hours * HOUR, day.start + AFTER_MIDNIGHT * HOUR))
    return (
        deliver(homes, offset_f, response_model(lessons.beliefs)).saved_kwh[:, day.hours :].astype(np.float64)
    )
