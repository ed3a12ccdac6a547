"""Calibration of the response model on past events."""

import numpy as np
from pydantic import ValidationError

from scheduling.delivery import AFTER_MIDNIGHT, PRIOR, learn
from scheduling.delivery.measurement.calibration import LEARNING_VERSION
from scheduling.thermal import RECENT_HOURS
from tasks.cluster import Cluster, Progress
from tasks.days import HOUR, Span
from tasks.digest import digest
from tasks.events.observe import observe
from tasks.forecast.absent import ABSENT
from tasks.forecast.cube import FleetForecast
from tasks.forecast.fit import Models
from tasks.inputs.day import DayInputs
from tasks.inputs.events.event import Event
from tasks.plan.posterior import stored_posteriors
from tasks.store.history.parts import KEYS
from tasks.store.history.series import premise_key
from tasks.store.models import Calibration

# A sample calibrates a large programme just as well. It has about this many asked homes over all events, and
# a number within these bounds for each event.
_ASKED_IN_ALL, _ASKED_IN_EACH = 16_000, (400, 2000)


def calibrate_response(
    inputs: DayInputs, models: Models, fleet: FleetForecast, cluster: Cluster, progress: Progress
) -> Calibration:
    """Calibrate the response model on the events that had ended by the cut-off.

    The result is cached beside the models that it used. With no such event, the prior is returned.
    """
    day = inputs.day
    earliest = day.fitting.start + RECENT_HOURS * HOUR
    events = [e for e in inputs.events if e.day.span.start >= earliest and e.rows["end"].max() <= day.cutoff]
    if not events:
        return Calibration(posteriors=stored_posteriors(PRIOR))
    seen = Span(day.fitting.start, events[-1].day.and_after(AFTER_MIDNIGHT).end)
    weather, sample = inputs.weather.current, _sample(events, fleet)
    stations = sorted(weather.stations)
    made_from = {
        "models": models.folder,
        "readings": inputs.checksums.fingerprint(Span(seen.start, min(seen.end, day.cutoff))),
        "weather": digest(
            stations, *(at(name, seen) for name in stations for at in (weather.at, weather.sunshine))
        ),
        "premises": inputs.homes_fingerprint(),
        "events": digest(
            [event.day.date for event in events],
            [event.fingerprint for event in inputs.events if event.span.start < seen.end],
        ),
        "settings": digest(min(seen.end, day.cutoff), sample, inputs.settings.effort.model_dump()),
        "method": digest(LEARNING_VERSION),
    }
    key = f"{models.folder}/calibration-{digest(made_from)}.json"
    try:
        return Calibration.model_validate_json(inputs.store.read(key) or b"")
    except ValidationError:
        pass  # no valid result is cached
    observed = observe(inputs, models, events, day.cutoff, cluster, progress, sample=sample)
    learnt = learn([event.observed for event in observed])
    calibration = Calibration(
        posteriors=stored_posteriors(learnt.model),
        used=[events[n].day.date for n in learnt.used],
        odd={events[n].day.date: why for n, why in sorted(learnt.odd.items())},
        made_from=made_from,
    )
    inputs.store.write(key, calibration.model_dump_json().encode())
    return calibration


def _sample(events: list[Event], fleet: FleetForecast) -> tuple[int, int]:
    """Return the premise keys below which to sample the asked homes, and the rest of the fleet.

    The second key selects about half as many homes as are wanted of the asked ones.
    """
    wanted = int(np.clip(_ASKED_IN_ALL / len(events), *_ASKED_IN_EACH))
    share = min(wanted / np.median([len(event.affected) for event in events]), 1)
    # Even the smallest event keeps a home in the sample.
    lowest = max(min(map(premise_key, event.affected.index[:wanted])) for event in events)
    # Planned plus excluded homes is steady from day to day, though neither count is. Premises that have left
    # the inputs are not counted, because only earlier runs know of them.
    everyone = len(fleet.premises) + int((fleet.excluded != ABSENT).sum())
    return max(int(share * KEYS), lowest + 1), int(min(wanted / 2 / everyone, 1) * KEYS)
